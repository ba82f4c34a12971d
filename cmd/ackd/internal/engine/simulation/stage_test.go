package simulation

import (
	"slices"
	"testing"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
)

// stage is a world with no faults but those that its test makes.
type stage struct {
	*world
	tb testing.TB
}

func newStage(tb testing.TB) stage { return stage{newWorld(1), tb} }

func (s stage) wait(d time.Duration) {
	s.tb.Helper()
	if s.run(d); s.broken != nil {
		s.tb.Fatal(s.broken)
	}
}

func (s stage) startDaemon(name string, settings required.Settings, requirements ...required.Requirement) *daemon {
	rules := required.Rules{Topics: []required.TopicRule{{Name: "*", Required: requirements, Settings: &settings}}}
	d := s.newDaemon(s.newHost(), name, rules)
	d.start()
	return d
}

// startProcess starts one that meets daemons only.
func (s stage) startProcess(h *host, vendor rtps.VendorID) *process {
	return s.launch(h, rtps.ParticipantData{Prefix: s.newPrefix(vendor), Vendor: vendor, Lease: 10 * time.Second}, 0, false)
}

func (p *process) publish(topic string, changes ...func(*rtps.EndpointData)) *writer {
	w := &writer{data: p.endpoint(rtps.WriterID, topic)}
	for _, change := range changes {
		change(&w.data)
	}
	p.addWriter(w)
	return w
}

// publishSerials writes a small sample for each serial number from first to last.
func (w *writer) publishSerials(first, last int) {
	for serial := first; serial <= last; serial++ {
		w.write(0, payloadOf(serial, 16))
	}
}

// inbox is the serial numbers that a reader has got.
type inbox struct{ serials []int }

// listenAs adds a brokered reader.
func (p *process) listenAs(userData, topic string) *inbox {
	in, r := &inbox{}, &reader{data: p.endpoint(rtps.ReaderID, topic)}
	r.data.UserData, r.data.QoS.Partitions = rtps.UserData(userData), []string{servedPartition}
	r.take = func(_ *peer, m rtps.Data) { in.serials = append(in.serials, serialOf(m.Payload)) }
	p.addReader(r)
	return in
}

func (s stage) wantSerials(in *inbox, want ...int) {
	s.tb.Helper()
	if !slices.Equal(in.serials, want) {
		s.tb.Errorf("the reader got %v, want %v", in.serials, want)
	}
}

// wantTopic checks the daemon's first topic. It must have given up nothing.
func (s stage) wantTopic(d *daemon, accepted, stored int64) {
	s.tb.Helper()
	var got report.Topic
	if topics := d.report().Topics; len(topics) > 0 {
		got = topics[0]
	}
	var lost int64
	for _, n := range got.Lost {
		lost += n
	}
	if got.Accepted != accepted || got.Stored != stored || lost != 0 {
		s.tb.Errorf("daemon %s has accepted %d, stored %d and lost %v; want %d, %d and none",
			d.name, got.Accepted, got.Stored, got.Lost, accepted, stored)
	}
}
