package doctor

import (
	"strings"
	"testing"
)

func TestKernelReleases(t *testing.T) {
	for release, want := range map[string]string{
		"6.12.1-arch1":       "has TCX",
		"6.6.0":              "has TCX",
		"6.5.0-45-generic":   "socket filter",
		"5.15.148-tegra":     "socket filter",
		"5.4.0-216-generic":  "older than",
		"4.18.0-553.el8.x86": "older than",
	} {
		if c := checkKernel(release); !strings.Contains(c.Detail, want) || c.OK == (want == "older than") || c.OK == (c.Fix != "") {
			t.Errorf("%s: %+v, want %q", release, c, want)
		}
	}
}
