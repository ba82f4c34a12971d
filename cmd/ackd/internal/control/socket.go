package control

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
)

const socketName = "control.sock"

// withAddress calls use with a path to the socket that fits in a socket address,
// which holds about 100 bytes.
func withAddress(dir string, use func(path string) error) error {
	path := filepath.Join(dir, socketName)
	if len(path) < 100 || runtime.GOOS != "linux" {
		return use(path)
	}
	opened, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer opened.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", opened.Fd(), socketName))
}
