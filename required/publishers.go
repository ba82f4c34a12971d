package required

import (
	"cmp"
	"slices"
	"time"

	"ackd/required/store"
	"ackd/rtps"
)

// This file latches an unkeyed topic for each publisher. In DDS such a topic has one
// instance, but each live writer keeps a history of its own, and ROS 2 builds on that:
// every publisher of /tf_static has a part of the whole. So each publisher is made an
// instance, which the same publisher's next run replaces.

const (
	// maxPublishers is how many publishers of a topic stay latched. Live ones always do.
	maxPublishers = 256
	// nameWait is how long a node's name may take to follow its writer, and a live writer
	// to be found again after a restart. Fast DDS heartbeats every 3 s.
	nameWait = store.Stamp(5 * time.Second)
)

// publisher is what is known of the application behind a stream.
type publisher struct {
	// Node and Process are digests of the names, or empty.
	Node    store.Key `json:"node,omitempty"`
	Process store.Key `json:"process,omitempty"`
	// Came is when its writer was found. Left is zero while that may be alive.
	Came store.Stamp `json:"came,omitempty"`
	Left store.Stamp `json:"left,omitempty"`
}

// name returns what its other runs have in common with it, or "" if that is not known.
func (p *publisher) name(now store.Stamp) store.Key {
	if p.Node != "" || now-p.Came < nameWait {
		return p.Node
	}
	return p.Process
}

// Identify tells whose the writer is: its ROS 2 node, which may become known after its
// first samples, and its host and process. Each may be empty.
func (w *Writer) Identify(node, host, process string) {
	if node != "" {
		w.publisher.Node = keyPart("node " + node)
	}
	if host != "" && process != "" {
		w.publisher.Process = keyPart("process " + host + " " + process)
	}
}

// notePublisher has the writer's own stream remember who it is, and whether it has left.
func (w *Writer) notePublisher(left store.Stamp) {
	if c := w.cursorFor(w.info.GUID); c != nil && w.topic.publishers.apply() {
		was := c.stream.Publisher
		c.stream.setPublisher(publisher{
			Node: cmp.Or(w.publisher.Node, was.Node), Process: w.publisher.Process, Came: cmp.Or(was.Came, w.since), Left: left,
		})
	}
}

func (s *stream) setPublisher(p publisher) {
	if s.Publisher != p {
		s.Publisher = p
		s.touch()
	}
}

// publishers lists the streams of a topic that have something latched.
type publishers struct {
	topic    *Topic
	latching []*stream
}

// apply reports whether the topic is latched for each publisher.
func (ps *publishers) apply() bool {
	t := ps.topic
	_, isROS := rtps.ROSTopicName(t.name)
	latch := t.policy.Durability.Latch
	return t.policy.durable() && (latch == PerPublisher || latch == "" && isROS)
}

func (s *stream) unkeyed() bool { return s.Source.Entity.IsWriter() && !s.Source.Entity.Keyed() }

func (s *stream) publisherKey() rtps.KeyHash { return s.Source.Bytes() }

// instanceOf returns the instance under which a sample is listed. What was stored with it
// may be from when the topic was latched the other way.
func (s *stream) instanceOf(e store.Entry) rtps.KeyHash {
	switch {
	case !s.unkeyed() || e.Instance != rtps.KeyHash{} && e.Instance != s.publisherKey():
		return e.Instance
	case s.topic.publishers.apply():
		return s.publisherKey()
	default:
		return rtps.KeyHash{}
	}
}

// latched lists the streams that have something for a late joiner, oldest first.
func (ps *publishers) latched() (list []*stream) {
	t := ps.topic
	ps.latching = delist(ps.latching, latching, func(s *stream) bool { return s.latched.Empty() })
	for _, s := range ps.latching {
		if t.history.byHash[s.publisherKey()] != nil {
			list = append(list, s)
		}
	}
	slices.SortStableFunc(list, func(a, b *stream) int { return cmp.Compare(a.Latest, b.Latest) })
	return list
}

// replace unlatches the messages of those that have left and been started again.
func (ps *publishers) replace(now store.Stamp) {
	t := ps.topic
	if !ps.apply() {
		ps.latching = delist(ps.latching, latching, func(*stream) bool { return true })
		return
	}
	alive := map[rtps.GUID]bool{}
	for _, w := range t.writers {
		w.notePublisher(0)
		alive[w.info.GUID] = true
	}
	newest, count := map[store.Key]*stream{}, 0
	for _, s := range slices.Backward(ps.latched()) {
		if p := s.Publisher; p.Left == 0 && !alive[s.Source] && now-t.ledger.base >= nameWait {
			p.Left = now // while the daemon was down
			s.setPublisher(p)
		}
		name := s.Publisher.name(now)
		if next := newest[name]; next != nil && next.follows(s) {
			in := t.history.byHash[s.publisherKey()]
			in.unlatch(len(in.samples))
			in.disposed = now // which frees it once the roles have its samples
			continue
		}
		if count++; name != "" && newest[name] == nil {
			newest[name] = s
		}
	}
	for count > maxPublishers && ps.evict() {
		count--
	}
}

// follows reports whether a stream is a later run of a publisher of the same name. Two
// that wrote side by side are different publishers, as are two writers of one process.
// Runs under one GUID are one instance, in which the newer samples push the older out.
func (s *stream) follows(old *stream) bool {
	came, left := s.Publisher.Came, old.Publisher.Left
	return s.Source != old.Source && left != 0 && came >= old.Latest && (came >= left || s.Source.Prefix != old.Source.Prefix)
}

// evict gives up the messages of the oldest publisher that has left, and that no
// role waits for. It reports whether there was one.
func (ps *publishers) evict() bool {
	t := ps.topic
	if t.standby || !ps.apply() {
		return false
	}
	for _, s := range ps.latched() {
		if s.settle(); s.Publisher.Left != 0 && t.roles.owed(s, s.stored).Empty() {
			in := t.history.byHash[s.publisherKey()]
			in.disposed = s.Publisher.Left
			s.giveUp(OverBudget, s.latched.Len())
			s.erase(s.latched.Clone())
			return true
		}
	}
	return false
}
