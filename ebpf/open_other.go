//go:build !linux

package ebpf

import (
	"errors"
	"fmt"
	"runtime"
)

func lacks(Path) []string { return nil }

func open(Options) (*Tap, error) {
	return nil, fmt.Errorf("a live tap needs Linux, and on %s is an %w: capture with tcpdump or Wireshark, and replay the file",
		runtime.GOOS, errors.ErrUnsupported)
}
