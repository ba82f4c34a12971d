package capture_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"ackd/capture"
	"ackd/test/formats"
)

var containers = map[string]func([]formats.Frame) []byte{"pcap": formats.Pcap, "pcapng": formats.Pcapng}

func TestLivePipeGivesEachFrameAtOnce(t *testing.T) {
	frames := formats.Clean.Frames(traffic(5))
	for name, write := range containers {
		t.Run(name, func(t *testing.T) {
			// A read of an empty buffer, which on a pipe would wait, ends the capture.
			pipe := bytes.NewBuffer(write(frames[:1]))
			r, err := capture.NewReader(pipe)
			if err != nil {
				t.Fatal(err)
			}
			for i := range frames {
				if i > 0 {
					pipe.Write(write(frames[:i+1])[len(write(frames[:i])):])
				}
				if f, err := r.Next(); err != nil || !bytes.Equal(f.Data, frames[i].Data) {
					t.Fatalf("frame %d: %v, %v", i+1, f, err)
				}
			}
		})
	}
}

func TestInputThatTricklesIn(t *testing.T) {
	sent := traffic(20)
	frames := formats.Clean.Frames(sent)
	for _, file := range [][]byte{formats.Pcap(frames), formats.Pcapng(frames), formats.Gzip(formats.Pcapng(frames)), formats.Zstd(formats.Pcap(frames))} {
		got, err := tryRead(iotest.DataErrReader(iotest.OneByteReader(bytes.NewReader(file))))
		if err != nil {
			t.Fatal(err)
		}
		got.wantTraffic(t, sent)
		got.wantWarnings(t)
	}
}

func TestStandardInputJoinsFiles(t *testing.T) {
	sent := traffic(10)
	paths := formats.Save(t, formats.Clean.Files(sent[:4])[0], formats.Clean.Files(sent[4:])[0])
	stdin, err := os.Open(paths[1])
	if err != nil {
		t.Fatal(err)
	}
	defer stdin.Close()
	defer func(before *os.File) { os.Stdin = before }(os.Stdin)
	os.Stdin = stdin
	readFiles(t, "-", paths[0]).wantTraffic(t, sent)
}

func TestCutAtEveryByteGivesTheFramesSoFar(t *testing.T) {
	sent := traffic(3)
	frames := formats.Clean.Frames(sent)
	for name, write := range containers {
		t.Run(name, func(t *testing.T) {
			for whole := 1; whole < len(frames); whole++ {
				boundary, file := len(write(frames[:whole])), write(frames[:whole+1])
				read(t, file[:boundary]).wantWarnings(t)
				for end := boundary + 1; end < len(file); end++ {
					got := read(t, file[:end])
					got.wantTraffic(t, sent[:whole])
					got.wantWarnings(t, capture.CutOff)
					if got.warnings[0].Frame != uint64(whole) {
						t.Fatalf("cut after frame %d: %s", whole, got.warnings[0])
					}
				}
			}
		})
	}
}

func TestCutCompressedFileGivesTheFramesSoFar(t *testing.T) {
	sent := traffic(2000)
	for name, compress := range map[string]func([]byte) []byte{"gzip": formats.Gzip, "zstd": formats.Zstd} {
		t.Run(name, func(t *testing.T) {
			file := compress(formats.Clean.Files(sent)[0])
			got := read(t, file[:len(file)*3/4])
			got.wantWarnings(t, capture.CutOff)
			got.wantTraffic(t, sent[:max(len(got.datagrams), len(sent)/2)])
		})
	}
}

func TestZerosAfterAPowerCutAreDamage(t *testing.T) {
	sent := traffic(3)
	for _, write := range containers {
		got := read(t, write(formats.Clean.Frames(sent)), make([]byte, 4096))
		got.wantTraffic(t, sent)
		got.wantWarnings(t, capture.Damaged)
	}
}

func TestFlawedFileOfASetDoesNotEndIt(t *testing.T) {
	sent := traffic(6)
	cut := formats.Clean.Files(sent[:3])[0]
	headerOnly := formats.Pcap(nil)
	paths := formats.Save(t, formats.Clean.Files(sent[3:])[0], cut[:len(cut)-1], nil, headerOnly, headerOnly[:10])
	got := readFiles(t, paths...)
	got.wantTraffic(t, slices.Concat(sent[:2], sent[3:]))
	got.wantWarnings(t, capture.CutOff, capture.CutOff, capture.CutOff)
	if w := got.warnings[2]; w.File != paths[1] || !strings.Contains(w.String(), paths[1]+" is cut off after frame 2") {
		t.Errorf("the warning is %q", w)
	}
}

func TestProgressReachesTheTotal(t *testing.T) {
	sent := traffic(10)
	files := [][]byte{formats.Gzip(formats.Clean.Files(sent[:5])[0]), formats.Clean.Files(sent[5:])[0]}
	r, err := capture.Open(formats.Save(t, files...)...)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := drain(r); err != nil {
		t.Fatal(err)
	}
	want := int64(len(files[0]) + len(files[1]))
	if done, total := r.Progress(); done != want || total != want {
		t.Errorf("progress is %d of %d, want %d of as many", done, total, want)
	}
}

func TestWhatIsNoCaptureSaysSo(t *testing.T) {
	pcap := formats.Clean.Files(traffic(1))[0]
	for want, file := range map[string][]byte{
		"it is empty":                 nil,
		`it starts with "hell"`:       []byte("hello, world, this is not a capture\n"),
		`it starts with "text"`:       formats.Gzip([]byte("text in a gzip file")),
		`it starts with "\x1b[2J"`:    []byte("\x1b[2J"),
		"ends within the file header": pcap[:10],
		"compressed twice":            formats.Gzip(formats.Zstd(pcap)),
		"cannot decompress":           []byte("\x1f\x8bnot really gzip"),
		"xzcat":                       []byte("\xfd7zXZ\x00"),
		"MCAP bag":                    []byte("\x89MCAP0\r\n"),
		"bad file header":             slices.Concat(pcap[:4], []byte{9}, pcap[5:]),
	} {
		path := formats.Save(t, file)[0]
		_, err := capture.Open(path)
		if !errors.Is(err, capture.ErrNotCapture) || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), path) {
			t.Errorf("got %v, want the path and %q", err, want)
		}
	}
}

func TestOpenFailsAtOnceOnAnyWrongPath(t *testing.T) {
	paths := formats.Save(t, formats.Clean.Files(traffic(1))[0], []byte("some notes"))
	if _, err := capture.Open(paths[0], filepath.Join(t.TempDir(), "absent")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an absent file gives %v", err)
	}
	for want, args := range map[string][]string{
		"no capture file": nil,
		"only once":       {"-", "-"},
		"is a directory":  {t.TempDir()},
		"not a pcap":      paths,
	} {
		if _, err := capture.Open(args...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", args, err, want)
		}
	}
}

func TestReadErrorIsNotTakenForDamage(t *testing.T) {
	failure := errors.New("the disk failed")
	file := formats.Clean.Files(traffic(3))[0]
	for _, in := range [][]byte{nil, file, file[:len(file)-5], formats.Gzip(file)[:100]} {
		if _, err := tryRead(io.MultiReader(bytes.NewReader(in), iotest.ErrReader(failure))); !errors.Is(err, failure) {
			t.Errorf("after %d bytes: got %v", len(in), err)
		}
	}
}
