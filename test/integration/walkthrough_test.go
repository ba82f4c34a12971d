//go:build linux

package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

// The page's sh blocks are run, and each line of its text blocks must be in what
// they print, in order. The first block builds what the lab has built already.
func TestWalkThroughWorksAsWritten(t *testing.T) {
	l := newLab(t)
	page, err := os.ReadFile(filepath.Join(lab.Root(), "docs", "walkthrough.md"))
	if err != nil {
		t.Fatal(err)
	}
	blocks := regexp.MustCompile("(?s)```(sh|text)\n(.*?)```").FindAllStringSubmatch(string(page), -1)
	wantMention(t, blocks[0][2], "./cmd/ackd", "test/peers/build.sh")
	work := l.TempDir()
	script := "set -e; cd " + work + "; ln -s " + lab.Ackd(t) + " ackd\n"
	for _, vendor := range vendors {
		script += "ln -s " + lab.PeerBinary(t, vendor) + " peer-" + string(vendor.Family()) + "\n"
	}
	script += "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n"
	var want []string
	for _, block := range blocks[1:] {
		if block[1] == "sh" {
			script += block[2]
		} else {
			want = append(want, strings.Split(strings.TrimSpace(block[2]), "\n")...)
		}
	}

	result := l.Host("laptop").Run("bash", "-c", script)
	wantStatus(t, result, 0)
	rest := result.Stdout
	for _, line := range want {
		var found bool
		if _, rest, found = strings.Cut(rest, line); !found {
			t.Fatalf("the page shows %q, which is not at its place in:\n%s", line, result.Stdout)
		}
	}
}
