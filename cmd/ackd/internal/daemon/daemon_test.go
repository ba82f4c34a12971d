package daemon

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"ackd/capture"
	"ackd/cmd/ackd/internal/report"
	"ackd/transport"
)

func finding(r report.Report, kind report.Kind) report.Finding {
	if i := slices.IndexFunc(r.Findings, func(f report.Finding) bool { return f.Kind == kind }); i >= 0 {
		return r.Findings[i]
	}
	return report.Finding{}
}

func TestASampleIsAcknowledgedOnlyOnceItIsStored(t *testing.T) {
	play(t, func(s *scene) {
		s.start()
		s.announce()
		s.write(1, 2)
		s.wantAcknowledged(2, "the store works")

		s.store.hang()
		s.write(3, 4)
		s.pass(5 * time.Second)
		s.wantAcknowledged(2, "the commit hangs")
		if r := s.status(); r.Daemon.Ready {
			t.Error("the daemon is ready, with a commit that hangs")
		}
		s.store.open(nil)
		s.pass(time.Second)
		s.wantAcknowledged(4, "the commit has ended")

		s.store.open(errors.New("no disk"))
		s.write(5, 5)
		s.wantAcknowledged(4, "the commit fails")
		s.store.open(nil)
		s.pass(time.Second)
		s.wantAcknowledged(5, "the commit was tried again")
	})
}

func TestAStopThatCannotWriteFails(t *testing.T) {
	play(t, func(s *scene) {
		s.start()
		s.announce()
		s.store.hang()
		s.write(1, 2)
		d := s.Daemon
		s.Daemon = nil
		if err := d.Stop(true); err == nil || !strings.Contains(err.Error(), "did not take the last writes") {
			t.Errorf("got %v", err)
		}
		s.wantAcknowledged(0, "nothing was stored")
		if _, err := d.Report(s.t.Context()); !errors.Is(err, errStopped) {
			t.Errorf("a report after the stop gave %v", err)
		}
	})
}

func TestLossesAreLoggedOnceAndToldByTime(t *testing.T) {
	play(t, func(s *scene) {
		wantLosses := func(period time.Duration, want string) {
			t.Helper()
			losses, err := s.Losses(s.t.Context(), period)
			must(t, err)
			var got []string
			for _, l := range losses {
				got = append(got, fmt.Sprint(l.Samples, " ", l.Reason, " ", l.Earlier))
			}
			if strings.Join(got, ", ") != want {
				t.Errorf("in the last %v: got %q, want %q", period, got, want)
			}
		}
		s.start()
		s.announce()
		s.write(1, 2)
		s.write(6, 6)
		s.pass(time.Minute)
		_, err := s.Purge(s.t.Context(), nil)
		must(t, err)
		wantLosses(0, "3 never_seen false, 3 purged false")
		wantLosses(time.Second, "3 purged false")

		s.stop()
		s.start()
		s.pass(time.Minute)
		wantLosses(0, "")
		wantLosses(time.Second, "")
		wantLosses(time.Hour, "3 never_seen true, 3 purged true")
		if lines := s.logged.count("samples were given up"); lines != 2 {
			t.Errorf("two losses were logged in %d lines", lines)
		}
	})
}

func TestWaitEndsAtItsTimeoutOrWhenNothingIsOwed(t *testing.T) {
	play(t, func(s *scene) {
		s.start()
		s.announce()
		s.write(1, 3)
		began := time.Now()
		standing, err := s.Wait(s.t.Context(), time.Minute)
		must(t, err)
		if took := time.Since(began); standing.Settled() || standing.Shortfalls[0].Owed.Len() != 3 || took.Round(time.Second) != time.Minute {
			t.Errorf("after %v: %+v", took, standing)
		}

		s.pass(time.Second)
		s.Reconfigure(Options{}.Rules, Network{}, nil)
		if standing, err = s.Wait(s.t.Context(), 0); err != nil || !standing.Settled() {
			t.Errorf("with no role: %+v, %v", standing, err)
		}
	})
}

func TestSamplesAreTakenWhileTheLogIsNotRead(t *testing.T) {
	play(t, func(s *scene) {
		reader, pipe := io.Pipe()
		defer reader.Close()
		queue := NewLogQueue(pipe)
		s.options.Logger, s.options.LogDropped = slog.New(slog.NewTextHandler(queue, nil)), queue.Dropped
		s.start()
		for queue.Dropped() == 0 {
			s.options.Logger.Info("")
		}
		s.announce()
		s.write(1, 2)
		s.wantAcknowledged(2, "only the log is stuck")
		if r := s.status(); r.Refused[limitLogLines] < 2 || finding(r, report.LogBlocked).Message == "" {
			t.Errorf("the report has %v and %v", r.Refused, r.Findings)
		}
	})
}

func TestALateInterfaceIsJoinedAndAnnouncedOn(t *testing.T) {
	play(t, func(s *scene) {
		announced := func() bool {
			return slices.ContainsFunc(s.host.wire.taken(), func(d transport.Datagram) bool { return d.Interface == 2 })
		}
		s.options.Network.Interfaces = []string{"wlan0"}
		s.start()
		if finding(s.status(), report.InterfaceMissing).Message == "" || announced() {
			t.Error("the interface is not missed")
		}
		s.host.add("wlan0", net.FlagUp, "10.0.0.1/24")
		s.pass(changeSpacing)
		if finding(s.status(), report.InterfaceMissing).Message != "" || !announced() || len(s.host.wire.joined) != 2 {
			t.Errorf("the interface is not used: %v are joined", s.host.wire.joined)
		}
	})
}

func TestTheTapsLossesKeepTheirTimeAndItsFailureIsShown(t *testing.T) {
	play(t, func(s *scene) {
		s.start()
		s.tap.watching.Store(true)
		lostAt, reads := time.Now().Add(-time.Second), 0
		s.tap.follow(func() (capture.Frame, uint64, error) {
			if reads++; reads > 1 {
				return capture.Frame{}, 0, errors.New("the ring is broken")
			}
			return capture.Frame{Time: lostAt}, 7, nil
		}, s.log)
		r := s.status()
		if r.Packets.Dropped != 7 || r.Packets.Frames != 0 || !finding(r, report.FramesDropped).Time.Equal(lostAt) {
			t.Errorf("the report has %+v and %v", r.Packets, r.Findings)
		}
		if s.tap.Watching() || r.Tap.Reason != "the ring is broken" {
			t.Errorf("the tap is %+v", r.Tap)
		}
	})
}
