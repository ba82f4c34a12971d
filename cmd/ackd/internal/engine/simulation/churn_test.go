package simulation

import (
	"flag"
	"runtime"
	"testing"
	"time"

	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
)

var restarts = flag.Int("restarts", 5000, "how often the publisher of TestAPublisherRestartsOftenWhileItsRoleIsAway starts")

// leap moves the clock on, as if nothing had been due meanwhile.
func (w *world) leap(d time.Duration) {
	w.elapsed += d
	w.lastArrival += d
	for _, e := range w.events {
		e.at += d
	}
}

// publishOnce runs a program that publishes some samples, waits until they are acknowledged, and ends.
func (s stage) publishOnce(h *host, topic string, first, last int, goodbye bool) {
	s.tb.Helper()
	p := s.startProcess(h, rtps.VendorCyclone)
	w := p.publish(topic)
	s.await("a match with the daemon", func() bool { return len(w.readers) > 0 && w.readers[0].answered })
	w.publishSerials(first, last)
	s.await("an acknowledgment", func() bool { return w.readers[0].acked == w.last })
	p.exit(goodbye)
}

func (s stage) await(what string, done func() bool) {
	s.tb.Helper()
	for deadline := s.elapsed + time.Minute; !done(); s.wait(5 * time.Millisecond) {
		if s.elapsed > deadline {
			s.tb.Fatalf("at %v, waited a minute for %s", s.elapsed, what)
		}
	}
}

// footprint is what a daemon costs, in bytes.
type footprint struct {
	memory, records int64
	// startUp is what it allocates as it starts, which stands for the time that takes.
	startUp int64
}

func heapStats() (stats runtime.MemStats) {
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats
}

// weigh restarts a daemon. Its memory is what the end of its life sets free.
func (s stage) weigh(d *daemon) (f footprint, startedIn time.Duration) {
	stopped := false
	d.stop(false, func() { stopped = true })
	alive := heapStats()
	s.await("the daemon to stop", func() bool { return stopped })
	s.wait(2 * time.Second) // its last timers hold on to it
	dead := heapStats()
	began := time.Now()
	d.start()
	startedIn = time.Since(began)
	f.memory, f.startUp = int64(alive.HeapAlloc)-int64(dead.HeapAlloc), int64(heapStats().TotalAlloc-dead.TotalAlloc)
	_ = d.store.Load(func(change store.Change) { // a healthy memory store does not fail
		for _, r := range change.Records {
			f.records += int64(len(r.Key) + len(r.Value))
		}
	})
	return f, startedIn
}

func TestAPublisherRestartsOftenWhileItsRoleIsAway(t *testing.T) {
	s := newStage(t)
	d := s.startDaemon("ackd", required.Settings{}, logger)
	n := int64(*restarts)
	for serial := range *restarts {
		s.publishOnce(d.host, topic, serial, serial, true)
	}
	s.leap(time.Hour) // the daemon remembers its last peers for a while
	s.wait(2 * time.Second)
	f, startedIn := s.weigh(d)
	t.Logf("for each of %d samples: %d bytes of memory, %d of records, and %v to start", n, f.memory/n, f.records/n, startedIn/time.Duration(n))
	if f.memory > 2000*n || f.records > 1000*n || f.startUp > 10_000*n {
		t.Errorf("%d samples cost %+v", n, f)
	}
	s.wantTopic(d, n, n)
	if writers := len(d.report().Writers); writers > 4096+300 {
		t.Errorf("the report lists %d writers", writers)
	}

	in := s.startProcess(s.newHost(), rtps.VendorCyclone).listenAs(asLogger, topic)
	s.await("the backlog", func() bool { return len(in.serials) >= *restarts })
	for i, serial := range in.serials {
		if serial != i {
			t.Fatalf("sample %d came in place %d", serial, i)
		}
	}
	s.wait(10 * time.Second)
	s.wantTopic(d, n, 0)
	if after, _ := s.weigh(d); after.records > 100_000 {
		t.Errorf("with nothing stored, the daemon costs %+v", after)
	}
}
