//go:build linux

package lab

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Peer is a real DDS application. test/peers/README.md lists its options.
type Peer struct {
	*Process
	events Events
	parsed int // bytes of stdout
}

// Peer starts a peer with exactly these arguments, and waits until it is ready.
func (h *Host) Peer(vendor Vendor, args ...string) *Peer {
	h.lab.tb.Helper()
	cmd := h.Command(PeerBinary(h.lab.tb, vendor), args...)
	if h.lab.has(NoMulticast) {
		cmd.Env = append(cmd.Env, "CYCLONEDDS_URI=<Discovery><ParticipantIndex>auto</ParticipantIndex></Discovery>")
	}
	p := &Peer{Process: h.lab.start(string(vendor)+"@"+h.Name, cmd)}
	p.summary = func() string { return p.Events().String() }
	p.AwaitEvent(Ready, 1)
	return p
}

// Events is what the peer has printed so far.
func (p *Peer) Events() Events {
	p.lab.tb.Helper()
	for line := range strings.Lines(p.stdout.from(p.parsed)) {
		if !strings.HasSuffix(line, "\n") {
			break
		}
		p.parsed += len(line)
		var e Event
		if err := json.Unmarshal([]byte(line), &e); err != nil {
			p.lab.tb.Errorf("%s printed %q: %v", p.name, line, err)
		} else if e.Kind == Sample && !e.Intact {
			p.lab.tb.Errorf("%s got a damaged sample: %s", p.name, line)
		}
		p.events = append(p.events, e)
	}
	return slices.Clip(p.events)
}

// GUID is that of the peer's writer, or of its first reader.
func (p *Peer) GUID() GUID { return p.Events()[0].GUID }

// Await waits until the peer's events meet a condition. It fails at once if the peer ends first.
func (p *Peer) Await(what string, condition func(Events) bool) {
	p.lab.tb.Helper()
	p.await(func(es Events) (bool, string) { return condition(es), what })
}

func (p *Peer) await(condition func(Events) (holds bool, what string)) {
	p.lab.tb.Helper()
	p.lab.await(25*time.Millisecond, func() (bool, string) {
		p.lab.tb.Helper()
		exited := p.Exited()
		holds, what := condition(p.Events())
		if !holds && exited {
			p.lab.tb.Fatalf("%s ended (%s) during the wait for %s", p.name, p.cmd.ProcessState, what)
		}
		return holds, what + " at " + p.name
	})
}

// AwaitEvent waits until there are count events of a kind, and returns the last of those.
func (p *Peer) AwaitEvent(kind Kind, count int) Event {
	p.lab.tb.Helper()
	p.Await(fmt.Sprintf("%q event %d", kind, count), func(es Events) bool { return len(es.Of(kind)) >= count })
	return p.Events().Of(kind)[count-1]
}

// Matches is the remote endpoints that the peer has matched now.
func (p *Peer) Matches() []GUID {
	balance := make(map[GUID]int)
	for _, e := range p.Events().Of(Matched) {
		balance[e.GUID] += e.Change
	}
	var matches []GUID
	for guid, n := range balance {
		if n > 0 {
			matches = append(matches, guid)
		}
	}
	return matches
}

// AwaitAckd waits until the peer is matched with an endpoint of ackd.
func (p *Peer) AwaitAckd() {
	p.lab.tb.Helper()
	p.Await("a match with ackd", func(Events) bool { return slices.ContainsFunc(p.Matches(), GUID.IsAckd) })
}

// AwaitMatch waits until the peer is matched with an endpoint.
func (p *Peer) AwaitMatch(guid GUID) {
	p.lab.tb.Helper()
	p.Await("a match with "+string(guid), func(Events) bool { return slices.Contains(p.Matches(), guid) })
}

// command sends a command. It returns a function that waits for the event that answers it.
func (p *Peer) command(answer Kind, format string, args ...any) func() Event {
	p.lab.tb.Helper()
	before := len(p.Events().Of(answer))
	_, err := fmt.Fprintf(p.stdin, format+"\n", args...)
	p.lab.check(err)
	return func() Event {
		p.lab.tb.Helper()
		return p.AwaitEvent(answer, before+1)
	}
}

// Publisher is a peer with one writer, which writes when told to.
type Publisher struct {
	*Peer
	goal int
}

// Publisher starts a publisher. Its rate is 100 a second unless the options say otherwise.
func (h *Host) Publisher(vendor Vendor, options ...string) *Publisher {
	h.lab.tb.Helper()
	args := []string{"pub", "--commands", "--count", "0", "--rate", "100"}
	return &Publisher{Peer: h.Peer(vendor, append(args, options...)...)}
}

// Meet waits until the writer and a subscriber's first reader have matched each other.
func (p *Publisher) Meet(reader *Subscriber) {
	p.lab.tb.Helper()
	p.AwaitMatch(reader.GUID())
	reader.AwaitMatch(p.GUID())
}

// Begin has count more samples written, and does not wait for them.
func (p *Publisher) Begin(count int) {
	p.lab.tb.Helper()
	p.goal += count
	p.command(Wrote, "write %d", count)
}

// Write has count more samples written, and waits for that.
func (p *Publisher) Write(count int) {
	p.lab.tb.Helper()
	p.Begin(count)
	p.AwaitEvent(Wrote, p.goal)
}

// Stream has samples written until Pause.
func (p *Publisher) Stream() {
	p.lab.tb.Helper()
	p.Begin(1_000_000)
}

// Written is the numbers written so far.
func (p *Publisher) Written() Numbers { return p.Events().Of(Wrote).Numbers() }

// AwaitMore waits until count more samples have been written, and returns how many there are in all.
func (p *Publisher) AwaitMore(count int) int {
	p.lab.tb.Helper()
	total := len(p.Written()) + count
	p.AwaitEvent(Wrote, total)
	return total
}

// Pause ends the writing, and returns how many samples there are in all.
func (p *Publisher) Pause() int {
	p.lab.tb.Helper()
	p.goal = p.command(Paused, "pause")().Wrote
	return p.goal
}

// Flush waits until all is written, and the writer's own wait for acknowledgments succeeds.
func (p *Publisher) Flush() {
	p.lab.tb.Helper()
	p.command(Acknowledged, "flush")()
}

// BeginFlush is Flush without the wait. An Acknowledged event tells of its success.
func (p *Publisher) BeginFlush() {
	p.lab.tb.Helper()
	p.command(Acknowledged, "flush")
}

// Skew makes the source timestamps of the samples to come wrong by this much.
func (p *Publisher) Skew(by time.Duration) {
	p.lab.tb.Helper()
	p.command(Wrote, "skew %d", by.Milliseconds())
}

// Dispose disposes of an instance.
func (p *Publisher) Dispose(id int) {
	p.lab.tb.Helper()
	p.command(Disposed, "dispose %d", id)()
}

// Unregister unregisters an instance.
func (p *Publisher) Unregister(id int) {
	p.lab.tb.Helper()
	p.command(Unregistered, "unregister %d", id)()
}

// Subscriber is a peer with a reader for each --user-data, and at least one.
type Subscriber struct{ *Peer }

// Subscriber starts a subscriber.
func (h *Host) Subscriber(vendor Vendor, options ...string) *Subscriber {
	h.lab.tb.Helper()
	return &Subscriber{h.Peer(vendor, append([]string{"sub", "--commands"}, options...)...)}
}

// Samples is what the application has taken so far. A damaged one fails the test.
func (s *Subscriber) Samples() Events { return s.Events().Of(Sample) }

// Got is the numbers of Samples, in order of arrival.
func (s *Subscriber) Got() Numbers { return s.Samples().Numbers() }

// AwaitSamples waits until the application has each of the numbers, through any of its readers.
func (s *Subscriber) AwaitSamples(want Numbers) {
	s.lab.tb.Helper()
	s.await(func(es Events) (bool, string) {
		lacking := want.Without(es.Of(Sample).Numbers())
		return len(lacking) == 0, fmt.Sprint("samples ", lacking)
	})
}

// Stall has a subscriber with --poll take no more samples. Its stack goes on acknowledging.
func (s *Subscriber) Stall() {
	s.lab.tb.Helper()
	s.command(Paused, "stall")()
}

// Open makes one more reader in the process, and returns its "ready" event.
func (s *Subscriber) Open(userData string) Event {
	s.lab.tb.Helper()
	return s.command(Ready, "open %s", userData)()
}

// Close deletes a reader, and leaves the process running.
func (s *Subscriber) Close(endpoint int) {
	s.lab.tb.Helper()
	s.command(Closed, "close %d", endpoint)()
}
