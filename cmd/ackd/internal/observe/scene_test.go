package observe

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"ackd/capture"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
	"ackd/test/formats"
	"ackd/test/traffic"
)

const (
	cyclone = rtps.VendorCyclone
	fastDDS = rtps.VendorFastDDS
	connext = rtps.VendorConnext
)

type sn = rtps.SequenceNumber

var (
	logger     = traffic.UserData("role=logger")
	bestEffort = traffic.QoS(func(q *rtps.QoS) { q.Reliability = rtps.BestEffort })
)

// A scene is traffic that an Observer sees.
type scene struct {
	testing.TB
	*traffic.Net
	observer *Observer
}

func newScene(tb testing.TB, options Options, specs ...string) *scene {
	for _, text := range specs {
		spec, err := required.ParseSpec(text)
		if err != nil {
			tb.Fatal(err)
		}
		options.Rules.Topics = append(options.Rules.Topics, spec.Rule("test"))
	}
	s := &scene{TB: tb, observer: New(options)}
	s.Net = traffic.New(func(d formats.Datagram) {
		packet := d.Packet()
		s.observer.Frame(&capture.Frame{Time: d.Time, Link: capture.LinkRaw, Data: packet, Length: len(packet)})
	})
	return s
}

func requiring(tb testing.TB, specs ...string) *scene { return newScene(tb, Options{}, specs...) }

func configured(tb testing.TB, settings required.Settings) *scene {
	return newScene(tb, Options{Rules: required.Rules{Topics: []required.TopicRule{{Name: "t", Settings: &settings}}}})
}

// pair starts a writer of topic t, and a logger that has shaken hands with it.
func (s *scene) pair(options ...traffic.Option) (*traffic.Writer, *traffic.Reader) {
	w := s.Join(fastDDS, 1).Writer("t", options...)
	return w, s.reader(w, 2, append(options, logger)...)
}

func (s *scene) reader(w *traffic.Writer, host byte, options ...traffic.Option) *traffic.Reader {
	r := s.Join(fastDDS, host).Reader(w.Topic, options...)
	w.Greet(r)
	return r
}

func (s *scene) report() *report.Report {
	if s.observer.mode != Capture {
		s.observer.Tick(s.Now)
	}
	r := s.observer.Report(s.Now)
	return &r
}

func (s *scene) writerOf(w *traffic.Writer) report.Writer {
	writers := s.report().Writers
	return writers[slices.IndexFunc(writers, func(found report.Writer) bool { return found.GUID == w.GUID })]
}

func (s *scene) readerOf(w *traffic.Writer, r *traffic.Reader) report.Reader {
	readers := s.writerOf(w).Readers
	return readers[slices.IndexFunc(readers, func(found report.Reader) bool { return found.GUID == r.GUID })]
}

// wantRole checks a writer's first role, as "satisfied / uncertain / held".
func (s *scene) wantRole(w *traffic.Writer, want string) {
	s.Helper()
	role := s.writerOf(w).Required[0]
	if got := fmt.Sprintf("%v / %v / %v", role.Satisfied, role.Uncertain, role.Held); got != want {
		s.Errorf("role %s stands at %s, want %s", role.Role, got, want)
	}
}

func (s *scene) wantState(w *traffic.Writer, r *traffic.Reader, state report.State, reason string) {
	s.Helper()
	if got := s.readerOf(w, r); got.State != state || !strings.Contains(got.Reason, reason) {
		s.Errorf("the reader is %s (%s), want %s (%s)", got.State, got.Reason, state, reason)
	}
}

// wantFindings checks that each text, as "kind: part of the message", fits a
// finding, and that there is no other.
func (s *scene) wantFindings(texts ...string) {
	s.Helper()
	findings := s.report().Findings
	for _, text := range texts {
		kind, part, _ := strings.Cut(text, ": ")
		i := slices.IndexFunc(findings, func(f report.Finding) bool { return string(f.Kind) == kind && strings.Contains(f.Message, part) })
		if i < 0 {
			s.Errorf("no finding %q", text)
			continue
		}
		if f := findings[i]; f.Advice == "" || f.Time.IsZero() || f.Frame == 0 {
			s.Errorf("a finding lacks its advice, time or frame: %+v", f)
		}
		findings = slices.Delete(findings, i, i+1)
	}
	for _, f := range findings {
		s.Errorf("unexpected finding %s: %s", f.Kind, f.Message)
	}
}

func (s *scene) wantSatisfied(lax, strict bool) {
	s.Helper()
	if r := s.report(); r.Satisfied(false) != lax || r.Satisfied(true) != strict {
		s.Errorf("satisfied is %v, and strictly %v; want %v and %v", r.Satisfied(false), r.Satisfied(true), lax, strict)
	}
}
