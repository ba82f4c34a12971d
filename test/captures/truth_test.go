package captures

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

type truth struct {
	Writer  struct{ GUID lab.GUID }
	Readers []struct {
		GUID     lab.GUID
		Role     string
		Received lab.Numbers
	}
}

// A score compares verdicts with what the applications got.
type score struct{ received, unproven, lostButUncertain int }

// add fails the test on a false claim, and on sets that are no partition.
func (s *score) add(t *testing.T, name string, w lab.Writer, reader lab.GUID, got lab.Numbers) {
	t.Helper()
	r := w.Reader(reader)
	if claims := r.Received.Without(got); len(claims) > 0 {
		t.Errorf("%s: reader %s is said to have %v, which it never got", name, reader, claims)
	}
	if all := slices.Sorted(slices.Values(slices.Concat(r.Received, r.Uncertain, r.Missing))); !slices.Equal(all, lab.Span(1, w.Last)) {
		t.Errorf("%s: reader %s has verdicts on %v, of %d samples", name, reader, lab.Numbers(all), w.Last)
	}
	s.received += len(got)
	s.unproven += len(got.Without(r.Received))
	s.lostButUncertain += len(r.Uncertain.Without(got))
}

func TestVerdictsAgreeWithWhatTheApplicationsGot(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob("testdata/*.truth.json")
	if err != nil || len(files) != 55 {
		t.Fatalf("%d truth files: %v", len(files), err)
	}
	var total score
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		name, want := strings.TrimSuffix(filepath.Base(file), ".truth.json"), parse[truth](t, string(text))
		writer := reportOf(t, path(t, name)).Writer(want.Writer.GUID)
		for _, r := range want.Readers {
			if name == "dispose-cyclone-fastdds" {
				// The four disposals arrive, but Fast DDS misreads their key.
				r.Received = append(r.Received, lab.Span(151, 154)...)
			}
			total.add(t, name, writer, r.GUID, r.Received)
			if roles := writer.Reader(r.GUID).Roles; !slices.Contains(roles, r.Role) && !strings.HasPrefix(name, "midstream") {
				t.Errorf("%s: reader %s has the roles %v, want %s", name, r.GUID, roles, r.Role)
			}
		}
	}
	if t.Logf("%+v", total); total.unproven > 2902 || total.lostButUncertain > 542 {
		t.Errorf("%+v is worse than the 2,902 unproven and 542 uncertain that the manual states", total)
	}
}

func TestEachFaultRaisesItsFindingAndAHealthyCaptureNone(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, role, findings string
		status               int
	}{
		{"steady-cyclone-cyclone", "logger", "", 0},
		{"steady-cyclone-fastdds", "logger", "", 0},
		{"steady-fastdds-cyclone", "logger", "", 0},
		{"steady-fastdds-fastdds", "logger", "", 0},
		{"steady-cyclone-cyclone", "absent@readings", "role-never-seen", 1},
		{"steady-cyclone-cyclone", "logger@absent", "topic-never-seen", 1},
		{"rejoin-cyclone-cyclone", "logger", "reader-restarted", 1},
		{"rejoin-fastdds-fastdds", "logger:2", "quorum-short reader-restarted", 1},
		{"expired-fastdds-cyclone", "logger", "reader-silent slow-reader", 1},
		{"expired-cyclone-fastdds", "logger", "reader-rematched repair-storm", 0},
		{"overwritten-cyclone-cyclone", "logger", "samples-skipped", 0},
		{"lossykeeplast-fastdds-fastdds", "logger", "samples-skipped", 1},
		{"loss-cyclone-cyclone", "logger", "repair-storm", 0},
		{"incompatible-cyclone", "audit", "incompatible-qos", 1},
		{"besteffort-fastdds", "display@readings", "best-effort-reader quorum-short", 1},
		{"shm-fastdds", "logger", "unobservable-reader", 0},
		{"midstream-cyclone", "logger", "no-discovery role-never-seen", 1},
	} {
		result := replay(t, path(t, c.name), "--json", "--require", c.role)
		if got := kinds(parse[lab.Report](t, result.Stdout)); got != c.findings || result.Status != c.status {
			t.Errorf("%s for %s: findings %q and status %d, want %q and %d", c.name, c.role, got, result.Status, c.findings, c.status)
		}
	}
}
