package capture_test

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"ackd/capture"
	"ackd/test/formats"
)

// Both compressors read a row of their files as one, so a bomb is cheap to make.
// What it costs is counted in bytes expanded, which time follows.
func TestBombIsGivenUpEarly(t *testing.T) {
	const (
		chunk  = 4 << 20
		chunks = 2500 // 10 GiB
	)
	header := formats.Pcap(nil)
	frame := formats.Frame{Link: 1, Data: make([]byte, 60_000)}
	records := formats.Pcap(slices.Repeat([]formats.Frame{frame}, chunk/len(frame.Data)))[len(header):]

	for name, compress := range map[string]func([]byte) []byte{"gzip": formats.Gzip, "zstd": formats.Zstd} {
		zeros := compress(make([]byte, chunk))
		for _, bomb := range []struct {
			name       string
			head, body []byte
			want       string
			maxChunks  int
		}{
			{"zeros", nil, zeros, "not a pcap", 1},
			{"a header and zeros", header, zeros, "a record is blank", 1},
			{"valid frames", header, compress(records), "expands to over 250 times", 40},
			{"skipped blocks", ng.Section(), compress(ng.Block(0xbad, make([]byte, chunk))), "expands to over 250 times", 40},
		} {
			t.Run(name+"/"+bomb.name, func(t *testing.T) {
				parts := []io.Reader{bytes.NewReader(compress(bomb.head))}
				var all []*bytes.Reader
				for range chunks {
					all = append(all, bytes.NewReader(bomb.body))
					parts = append(parts, all[len(all)-1])
				}
				var outcome string
				memory := allocated(func() { outcome = skim(io.MultiReader(parts...)) })
				used := slices.IndexFunc(all, func(r *bytes.Reader) bool { return r.Len() == len(bomb.body) })
				if !strings.Contains(outcome, bomb.want) || used < 0 || used > bomb.maxChunks || memory > 32<<20 {
					t.Errorf("%q after %d of %d chunks, and %d bytes allocated", outcome, used, chunks, memory)
				}
			})
		}
	}
}

// skim reads a capture without keeping it, and returns how it ended.
func skim(in io.Reader) string {
	r, err := capture.NewReader(in)
	if err != nil {
		return err.Error()
	}
	defer r.Close()
	for err == nil {
		_, err = r.Next()
	}
	if errors.Is(err, io.EOF) && len(r.Warnings()) > 0 {
		return r.Warnings()[0].String()
	}
	return err.Error()
}

// In a file, the reader's look-ahead must not count as input that was used.
func TestBombInOneFileIsGivenUpAsEarly(t *testing.T) {
	header := formats.Pcap(nil)
	frame := formats.Frame{Link: 1, Data: make([]byte, 1<<20)}
	record := formats.Gzip(formats.Pcap([]formats.Frame{frame})[len(header):])
	r, err := capture.NewReader(bytes.NewReader(slices.Concat(formats.Gzip(header), bytes.Repeat(record, 4096))))
	mebibytes := 0
	for ; err == nil; mebibytes++ {
		_, err = r.Next()
	}
	if errors.Is(err, io.EOF) || mebibytes > 132 {
		t.Errorf("%v after %d MiB", err, mebibytes)
	}
}

func TestClaimedSizesCostNoMemory(t *testing.T) {
	patched := func(file []byte, at int) []byte {
		le.PutUint32(file[at:], 0xfffffff0)
		return file
	}
	frames := formats.Clean.Frames(traffic(1))
	second := len(ng.Section()) // where the second block starts
	for name, claim := range map[string]struct {
		file []byte
		want string
	}{
		"pcap snap length":   {patched(formats.Pcap(frames), 16), "EOF"},
		"pcapng snap length": {patched(formats.Pcapng(frames), second+12), "EOF"},
		"pcap record":        {patched(formats.Pcap(frames), 24+8), "is damaged"},
		"pcapng block":       {patched(formats.Pcapng(frames), second+4), "a block claims"},
		"zstd window":        {[]byte("\x28\xb5\x2f\xfd\x00\xa8\x09\x00\x00x"), "window over 64 MiB"},
	} {
		var outcome string
		memory := allocated(func() { outcome = skim(bytes.NewReader(claim.file)) })
		if !strings.Contains(outcome, claim.want) || memory > 8<<20 {
			t.Errorf("%s: %q, and %d bytes allocated; want %q", name, outcome, memory, claim.want)
		}
	}
}
