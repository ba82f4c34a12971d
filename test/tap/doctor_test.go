//go:build linux

package tap

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

// TestDoctor follows the doctor's advice, and asks again.
func TestDoctor(t *testing.T) {
	t.Parallel()
	lab.NeedTools(t, "setcap")
	host, user := lab.New(t).Host("robot"), newNobody(t)
	examine := func(data string) (fixes map[string]string, status int) {
		result := host.Run("setpriv", user.with(nil, "doctor", "--json", "--data", data)...)
		var checks []struct {
			Name, Fix string
			OK        bool
		}
		if err := json.Unmarshal([]byte(result.Stdout), &checks); err != nil {
			t.Fatalf("%v in %s", err, result)
		}
		fixes = make(map[string]string)
		for _, c := range checks {
			if !c.OK {
				fixes[c.Name] = c.Fix
			}
		}
		return fixes, result.Status
	}
	host.Shell("ip link set eth0 multicast off; mkdir %s/closed", user.dir)
	data := filepath.Join(user.dir, "closed", "the daemon's data")

	fixes, status := examine(data)
	if _, noTap := fixes["tap"]; status != 1 || !noTap {
		t.Errorf("status %d, lacking %q", status, fixes)
	}
	// The buffers' limits are the whole machine's, so that advice is not followed here.
	for _, name := range []string{"capabilities", "multicast", "disk"} {
		if fixes[name] == "" {
			t.Fatalf("there is no fix for %s in %q", name, fixes)
		}
		host.Shell(`sudo() { "$@"; }; id() { echo 65534; }; %s`, fixes[name])
	}
	fixes, status = examine(data)
	// No command can make a test machine's disk fast or large.
	if strings.HasPrefix(fixes["disk"], "sudo") || len(fixes) > 1 || len(fixes) != status || len(fixes) == 1 && fixes["disk"] == "" {
		t.Errorf("after the fixes: status %d, lacking %q", status, fixes)
	}

	for size, want := range map[string]string{"64m": "has only 64 MiB free", "1g": "lost at a reboot"} {
		if result := host.Ackd("doctor", "--data", host.Disk(size)); result.Status != 1 || !strings.Contains(result.Stdout, want) {
			t.Errorf("on a tmpfs of %s: %s, want %q", size, result, want)
		}
	}
}
