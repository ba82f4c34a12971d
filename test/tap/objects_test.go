//go:build linux

package tap

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"ackd/test/internal/lab"
)

// TestObjectsAreCurrent compiles the kernel program in a copy of its package.
func TestObjectsAreCurrent(t *testing.T) {
	t.Parallel()
	lab.NeedTools(t, "clang-14", "llvm-strip-14")
	read := func(path ...string) []byte {
		content, err := os.ReadFile(filepath.Join(path...))
		must(t, err)
		return content
	}
	dir := t.TempDir()
	must(t, os.CopyFS(filepath.Join(dir, "ebpf", "bpf"), os.DirFS(filepath.Join(lab.Root(), "ebpf", "bpf"))))
	for _, name := range []string{"go.mod", "go.sum", "ebpf/generate.go"} {
		must(t, os.WriteFile(filepath.Join(dir, name), read(lab.Root(), name), 0o644))
	}
	generate := exec.Command("go", "generate", "./ebpf")
	generate.Dir = dir
	if output, err := generate.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	for _, name := range []string{"bpf_bpfel.o", "bpf_bpfel.go", "bpf_bpfeb.o", "bpf_bpfeb.go"} {
		if !bytes.Equal(read(dir, "ebpf", name), read(lab.Root(), "ebpf", name)) {
			t.Errorf("ebpf/%s is stale: run go generate ./ebpf", name)
		}
	}
}
