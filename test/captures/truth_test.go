package captures

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

type truth struct {
	Writer struct {
		GUID    lab.GUID
		Written int
	}
	Readers []struct {
		GUID     lab.GUID
		Role     string
		Received lab.Numbers
	}
}

// truths returns what the applications got, by the name of the capture.
func truths(t *testing.T) map[string]truth {
	files, err := filepath.Glob("testdata/*.truth.json")
	if err != nil || len(files) != 66 {
		t.Fatalf("%d truth files: %v", len(files), err)
	}
	all := map[string]truth{}
	for _, file := range files {
		all[strings.TrimSuffix(filepath.Base(file), ".truth.json")] = parse[truth](t, read(t, file))
	}
	// These four disposals arrive, but Fast DDS misreads their key.
	reader := &all["dispose-cyclone-fastdds"].Readers[0]
	reader.Received = append(reader.Received, lab.Span(151, 154)...)
	return all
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
	var total score
	for name, want := range truths(t) {
		writer := reportOf(t, path(t, name)).Writer(want.Writer.GUID)
		for _, r := range want.Readers {
			total.add(t, name, writer, r.GUID, r.Received)
			if found := writer.Reader(r.GUID); !slices.Contains(found.Roles, r.Role) && found.Node != r.Role && !strings.HasPrefix(name, "midstream") {
				t.Errorf("%s: reader %s has the roles %v, want %s", name, r.GUID, found.Roles, r.Role)
			}
		}
	}
	if t.Logf("%+v", total); total.unproven > 4329 || total.lostButUncertain > 708 {
		t.Errorf("%+v is worse than the 4,329 unproven and 708 uncertain that the manual states", total)
	}
}

// Trouble on the wire is loss, a cut, or a reader that is killed or out of sight.
var troubled = regexp.MustCompile(`^(loss|frag-fastdds|expired|overwritten|rejoin|ros2-(loss|restart)|shm|midstream)`)

func TestReplayNeitherCriesWolfNorCallsALossNone(t *testing.T) {
	t.Parallel()
	for name, want := range truths(t) {
		lacks, args := map[string]lab.Numbers{}, []string{path(t, name), "--all"}
		for _, r := range want.Readers {
			if _, known := lacks[r.Role]; !known {
				lacks[r.Role], args = lab.Span(1, want.Writer.Written), append(args, "--require", r.Role)
			}
			lacks[r.Role] = lacks[r.Role].Without(r.Received)
		}
		got, healthy := replay(t, args...), !troubled.MatchString(name)
		for role, lacked := range lacks {
			healthy = healthy && len(lacked) == 0
			if calm := regexp.MustCompile(` role ` + role + ` (has all|shows no sign of loss)`); len(lacked) > 0 && calm.MatchString(got.Stdout) {
				t.Errorf("%s: role %s lacked %v, and replay gives %v", name, role, lacked, got)
			}
		}
		if healthy && (got.Status != 0 || regexp.MustCompile(`(?m)^(warning|error):`).MatchString(got.Stdout)) {
			t.Errorf("%s is healthy, and replay gives %v", name, got)
		}
	}
}

func TestOddCapturesShowTheirSamples(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]struct {
		last     int
		findings string
	}{
		"connext-data-session": {3, "no-discovery"}, "exported-pdu": {3, "no-discovery"}, "best-effort-reader-is-not-one-direction": {5, ""},
	} {
		if r := reportOf(t, path(t, name)); len(r.Writers) != 1 || r.Writers[0].Last != want.last || kinds(r) != want.findings {
			t.Errorf("%s: %+v", name, r)
		}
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
		{"frag-fastdds36-cyclone11", "logger", "undecodable-samples", 0},
		{"ros2-steady-cyclone", "/logger", "samples-skipped", 0},
		{"midstream-cyclone", "logger", "no-discovery role-never-seen", 1},
	} {
		result := replay(t, path(t, c.name), "--json", "--require", c.role)
		if got := kinds(parse[lab.Report](t, result.Stdout)); got != c.findings || result.Status != c.status {
			t.Errorf("%s for %s: findings %q and status %d, want %q and %d", c.name, c.role, got, result.Status, c.findings, c.status)
		}
	}
}
