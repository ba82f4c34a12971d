package transport

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// Subscriber hears how a served reader is doing.
type Subscriber interface {
	// Answered is called for each real ACKNACK. The session may have room after it.
	Answered(now time.Time)
	// Missed tells that the reader has lost a sample, or leaves heartbeats unanswered.
	Missed(now time.Time)
	// Received is proof that the reader has samples, named as in [Outgoing].
	Received(stream uint64, numbers ack.Range)
	// Interrupted tells that nothing sent so far will be proven any more.
	Interrupted()
	// Watchful reports whether an idle reader is to be asked often if it lives.
	Watchful() bool
	// Outstanding returns the ranges of a virtual heartbeat, or nil for none.
	Outstanding() []rtps.VirtualRange
}

// Writer is a writer of this participant. It sends only to readers that it is
// told to serve.
type Writer struct {
	localEndpoint
	highest   rtps.SequenceNumber // see highestAt
	count     rtps.Count
	sessions  []*Session
	byKey     map[sessionKey]*Session
	served    map[rtps.GUID]*readerProxy
	suspended []*Session // the latest whose readers were lost with samples on their way

	drainingSince time.Time // set while it waits to be renewed
}

const maxSuspended = 8

// sessionKey names the readers that have one position.
type sessionKey struct {
	process
	reader rtps.EntityID
}

func sessionKeyOf(peer *Peer, reader rtps.EntityID) sessionKey {
	if peer.Data.Vendor == rtps.VendorFastDDS { // known to keep its readers apart
		return sessionKey{peer.process(), reader}
	}
	return sessionKey{process: peer.process()}
}

// highestAt returns the highest number that a peer can have had from the writer.
// A Fast DDS peer has numbers of its own, as 2.9 steps through each that it skips.
func (w *Writer) highestAt(peer *Peer) *rtps.SequenceNumber {
	if peer.Data.Vendor != rtps.VendorFastDDS {
		return &w.highest
	}
	if peer.highestSent[w] == nil {
		peer.highestSent[w] = new(rtps.SequenceNumber)
	}
	return peer.highestSent[w]
}

// NewWriter adds a writer, whose GUID is new in every life. The GUID in data is ignored.
func (p *Participant) NewWriter(now time.Time, data rtps.EndpointData, keyed bool) *Writer {
	w := &Writer{localEndpoint: localEndpoint{p: p, data: data}, byKey: map[sessionKey]*Session{}, served: map[rtps.GUID]*readerProxy{}}
	w.register(keyed)
	if p.identity.started {
		p.timers.set(&p.livelinessTimer, now)
	}
	return w
}

// NewWriterFor adds a writer that is announced only to one peer's process. A
// Discovery Server is told of it too, and tells all its clients.
func (p *Participant) NewWriterFor(now time.Time, audience *Peer, data rtps.EndpointData, keyed bool) *Writer {
	w := p.NewWriter(now, data, keyed)
	only := audience.process()
	w.audience = &only
	return w
}

// VisibleTo reports whether the writer is meant for a peer: see [Participant.NewWriterFor].
func (w *Writer) VisibleTo(peer *Peer) bool { return peer.isIn(w.audience) }

// register gives the writer a new GUID.
func (w *Writer) register(keyed bool) {
	p := w.p
	w.data.GUID = rtps.GUID{Prefix: p.Prefix(), Entity: rtps.WriterID(p.nextKey(), keyed)}
	p.writers[w.entity()] = w
	p.identity.add(&w.localEndpoint)
}

// Close removes the writer. Its readers must have been dismissed.
func (w *Writer) Close(now time.Time) {
	delete(w.p.writers, w.entity())
	for _, peer := range w.p.peersByAge {
		delete(peer.highestSent, w)
	}
	w.close(now)
}

// Serve begins the handshake with a reliable reader that matches the writer, and
// returns its session, which it may share with others. The reader must be dismissed
// when it is lost.
func (w *Writer) Serve(now time.Time, reader *Remote, subscriber Subscriber) *Session {
	key := sessionKeyOf(reader.Peer, reader.Data.GUID.Entity)
	s := w.byKey[key]
	if s == nil {
		s = w.resume(key, reader.Peer)
		w.byKey[key], w.sessions = s, append(w.sessions, s)
	}
	r := &readerProxy{session: s, remote: reader, subscriber: subscriber, joined: now}
	w.served[reader.Data.GUID], s.readers = r, append(s.readers, r)
	s.Ask(now)
	return s
}

// Dismiss ends Serve.
func (w *Writer) Dismiss(now time.Time, reader *Remote) {
	r := w.served[reader.Data.GUID]
	s := r.session
	delete(w.served, reader.Data.GUID)
	if s.readers = without(s.readers, r); len(s.readers) > 0 {
		if s.firstReady() != nil {
			s.retire()
		} else if len(s.history) > 0 {
			s.history, s.resuming = s.history[:s.unsent], true
		}
		s.Ask(now)
		return
	}
	w.p.timers.stop(&s.timer)
	delete(w.byKey, s.key)
	w.sessions = without(w.sessions, s)
	if s.unsent > 0 {
		clear(s.history[s.unsent:])
		s.history = s.history[:s.unsent]
		w.suspended = append(slices.Delete(w.suspended, 0, max(0, len(w.suspended)+1-maxSuspended)), s)
	}
}

// resume returns a session for readers that have none. If they had one, they may
// be holding samples back behind a hole. A heartbeat that passed the hole would
// release those ahead of their turn, so the hole is filled first.
func (w *Writer) resume(key sessionKey, peer *Peer) *Session {
	s := w.newSession(key, peer)
	if i := slices.IndexFunc(w.suspended, func(old *Session) bool { return old.key == key }); i >= 0 {
		s.first, s.history, s.unsent, s.resuming = w.suspended[i].first, w.suspended[i].history, w.suspended[i].unsent, true
		w.suspended = slices.Delete(w.suspended, i, i+1)
	}
	return s
}

// forgottenBy is told that a peer has asked for this writer's announcement. If it had
// shaken hands, it has since forgotten the writer and is matching it anew. A volatile
// Cyclone DDS reader (0.10 and 11) would then acknowledge, unseen, all that the next
// HEARTBEAT lists. So its session must begin again. Unless that is sure, the request
// may be a late repeat, and a hole of the reader's is filled first.
// See TestAReaderThatHasForgottenTheWriterProvesNothingUntilItShakesHandsAgain.
func (w *Writer) forgottenBy(now time.Time, peer *Peer, sure bool) {
	theirs := func(s *Session) bool { return s.key.process == peer.process() }
	if sure {
		w.suspended = slices.DeleteFunc(w.suspended, theirs)
	}
	for _, s := range w.sessions {
		switch {
		case !theirs(s) || s.firstReady() == nil && !s.resuming:
		case sure || s.unsent == 0:
			s.restart(now)
		default:
			s.history, s.resuming = s.history[:s.unsent], true
			for _, r := range s.readers {
				r.interrupt(now)
			}
			s.Ask(now)
		}
	}
}

func (w *Writer) onAckNack(now time.Time, peer *Peer, m *rtps.AckNack) {
	if r := w.served[rtps.GUID{Prefix: peer.Data.Prefix, Entity: m.Reader}]; r != nil {
		r.session.onAckNack(now, r, m)
		return
	}
	// Any other reader keeps asking until it has had a heartbeat. That must not
	// move the position of a served reader in its process.
	remote := peer.remotes[m.Reader]
	if remote == nil || m.Final || m.Set.Len() > 0 {
		return
	}
	first := *w.highestAt(peer) + 1
	if s := w.byKey[sessionKeyOf(peer, m.Reader)]; s != nil {
		first = s.first
	}
	w.count++
	sendControl(&w.p.out, remote.route, rtps.Heartbeat{
		Reader: m.Reader, Writer: w.entity(), First: first, Last: first - 1, Count: w.count, Final: true,
	})
}

// Abandon forgets the samples that were on their way to dismissed readers, which
// are otherwise sent first if those are served again. It is for a writer whose
// work another has taken over.
func (w *Writer) Abandon() { w.suspended = nil }
