package simulation

import (
	"testing"
	"time"

	"ackd/required"
	"ackd/rtps"
)

// A publisher that ackd does not hear may still reach the reader, and use half of its pace.
func TestADirectReaderHasTheWholePaceOnlyAfterAGoodbye(t *testing.T) {
	const rate, backlog, watched = 10, 300, 5
	for name, c := range map[string]struct {
		goodbye, restart bool
		perSecond        int
	}{
		"a goodbye":       {goodbye: true, perSecond: 2 * rate},
		"silence":         {perSecond: 1.1 * rate},
		"a recent launch": {goodbye: true, restart: true, perSecond: 1.1 * rate},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t)
			d := s.startDaemon("ackd", required.Settings{}, logger)
			w := s.startProcess(d.host, rtps.VendorCyclone).publish(topic)
			s.wait(time.Second)
			for serial := range backlog {
				w.publishSerials(serial, serial)
				s.wait(time.Second / rate)
			}
			w.exit(c.goodbye)
			if s.wait(2 * longLease); c.restart {
				d.kill()
				d.start()
			}

			p, got := s.startProcess(s.newHost(), rtps.VendorCyclone), 0
			r := &reader{data: p.endpoint(rtps.ReaderID, topic), take: func(*peer, rtps.Data) { got++ }}
			r.data.UserData, r.data.QoS.History = rtps.UserData(asLogger), rtps.History{Kind: rtps.KeepLast, Depth: shortHistory}
			p.addReader(r)
			s.wait(3 * time.Second)
			got = 0
			if s.wait(watched * time.Second); got < watched*c.perSecond-2 || got > watched*c.perSecond+2 {
				t.Errorf("the reader got %d samples in %d s, want %d a second", got, watched, c.perSecond)
			}
		})
	}
}
