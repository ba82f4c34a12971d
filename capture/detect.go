package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// ErrNotCapture is wrapped by the error for input that is neither pcap nor pcapng.
var ErrNotCapture = errors.New("not a pcap or pcapng capture")

// In a set of files, these two errors are only a [CutOff] warning: rotation leaves such
// a file behind when the capturing tool is killed.
var (
	errEmpty       = fmt.Errorf("%w: it is empty", ErrNotCapture)
	errShortHeader = fmt.Errorf("%w: it ends within the file header", ErrNotCapture)
)

func endsBeforeFrames(err error) bool {
	return errors.Is(err, errEmpty) || errors.Is(err, errShortHeader)
}

const (
	maxFrame = 1 << 20
	// readBuffer fits a pcapng block of the largest frame, with its options.
	readBuffer = maxFrame + 1<<16

	freeExpansion = 128 << 20
	maxExpansion  = 250
	maxZstdWindow = 64 << 20
)

const (
	magicLen    = 4
	magicGzip   = "\x1f\x8b"
	magicZstd   = "\x28\xb5\x2f\xfd"
	magicPcapng = "\x0a\x0d\x0d\x0a"
	// Parallel zstd starts its files with a skippable frame.
	magicZstdSkippable = "\x50\x2a\x4d\x18"
)

// lookalikes are the files that users most often take for a readable capture.
var lookalikes = []struct{ magic, advice string }{
	{"\xfd7zX", "it is compressed with xz; pipe it in through xzcat"},
	{"BZh", "it is compressed with bzip2; pipe it in through bzcat"},
	{"\x04\x22\x4d\x18", "it is compressed with lz4; pipe it in through lz4cat"},
	{"PK\x03\x04", "it is a zip archive; unpack it first"},
	{magicGzip, "it is compressed twice; unpack it first"},
	{magicZstd, "it is compressed twice; unpack it first"},
	{"\x89MCA", "it is an MCAP bag, which holds messages and no packets; capture with tcpdump -w"},
	{"SQLi", "it is an SQLite bag, which holds messages and no packets; capture with tcpdump -w"},
	{"\x34\xcd\xb2\xa1", "it is a modified pcap file; convert it with editcap -F pcapng"},
}

// detect chooses the decompressor and the format by their magic numbers.
func (s *source) detect() error {
	in := bufio.NewReaderSize(&s.input, readBuffer)
	magic, err := peekMagic(in)
	if err != nil {
		return err
	}
	if strings.HasPrefix(magic, magicGzip) || magic == magicZstd || magic == magicZstdSkippable {
		if s.inflater, err = newInflater(magic, in, &s.input); err != nil {
			return fmt.Errorf("%w: cannot decompress it: %w", ErrNotCapture, err)
		}
		in = bufio.NewReaderSize(s.inflater, readBuffer)
		if magic, err = peekMagic(in); err != nil {
			return err
		}
	}

	var parsed format
	if flavour, ok := pcapFlavours[magic]; ok {
		parsed, err = newPcap(in, flavour)
	} else if magic == magicPcapng {
		parsed, err = newPcapng(in)
	} else {
		return notCapture(magic)
	}
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errShortHeader
	case err != nil:
		return fmt.Errorf("%w: bad file header: %w", ErrNotCapture, err)
	}
	s.format = parsed
	return nil
}

func peekMagic(in *bufio.Reader) (string, error) {
	magic, err := in.Peek(magicLen)
	switch {
	case len(magic) > 0:
		return string(magic), nil
	case errors.Is(err, io.EOF):
		return "", errEmpty
	default:
		return "", fmt.Errorf("%w: cannot decompress it: %w", ErrNotCapture, err)
	}
}

func notCapture(magic string) error {
	for _, l := range lookalikes {
		if strings.HasPrefix(magic, l.magic) {
			return fmt.Errorf("%w: %s", ErrNotCapture, l.advice)
		}
	}
	return fmt.Errorf("%w: it starts with %+q; capture with tcpdump -w or Wireshark", ErrNotCapture, magic)
}

// An inflater decompresses within the package's limits.
type inflater struct {
	out      io.Reader
	close    func()
	input    *meter
	ahead    *bufio.Reader // holds input that has not been used yet
	inflated int64
	refusal  error // the limit that was passed
}

func newInflater(magic string, in *bufio.Reader, input *meter) (*inflater, error) {
	if strings.HasPrefix(magic, magicGzip) {
		out, err := gzip.NewReader(in)
		if err != nil {
			return nil, err
		}
		return &inflater{out: out, close: func() {}, input: input, ahead: in}, nil
	}
	// With a concurrency of 1 there is no goroutine that reads ahead.
	out, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
	if err != nil {
		return nil, err
	}
	return &inflater{out: out, close: out.Close, input: input, ahead: in}, nil
}

func (z *inflater) Read(p []byte) (int, error) {
	const advice = "if that is right, decompress it first and pipe it in"
	if z.inflated > max(freeExpansion, maxExpansion*(z.input.bytes-int64(z.ahead.Buffered()))) {
		z.refusal = fmt.Errorf("expands to over %d times its size; %s", maxExpansion, advice)
		return 0, z.refusal
	}
	n, err := z.out.Read(p)
	z.inflated += int64(n)
	if errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded) {
		z.refusal = fmt.Errorf("needs a zstd window over %d MiB; %s", maxZstdWindow>>20, advice)
	}
	return n, err
}
