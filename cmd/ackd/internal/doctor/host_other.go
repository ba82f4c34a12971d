//go:build !linux

package doctor

import "runtime"

func checkTap() []Check {
	return []Check{lacking("kernel", "", "a live tap needs Linux: on %s, capture with Wireshark and use ackd replay", runtime.GOOS)}
}

// Other systems do not tell these in a common way.

func checkBuffers() []Check { return nil }
func isMemory(string) bool  { return false }
