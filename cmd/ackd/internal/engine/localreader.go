package engine

import (
	"regexp"
	"slices"
	"time"

	"ackd/rtps"
	"ackd/transport"
)

// localReader is a reader of the daemon's, through which it takes samples in. Writers
// that lead to the same announcement share one.
type localReader struct {
	name   string // the digest of its announcement
	reader *transport.Reader
	wanted bool // it was asked for in the latest reconcile, which closes the others
}

// localReader returns the reader for an endpoint's writers, which it makes if need be.
func (t *topic) localReader(now time.Time, like rtps.EndpointData, relay bool) *transport.Reader {
	data := matchingReader(like)
	if relay {
		if t.isROS() { // there the other daemon's offer follows its publishers, and may be best-effort
			data.QoS.Reliability, data.QoS.Durability = rtps.Reliable, rtps.Volatile
		}
		data.UserData = append(data.UserData, t.engine.relayUserData(t.held.Policy().Relay)...)
	}
	name := digest(data.Append(nil))
	i := slices.IndexFunc(t.localReaders, func(r *localReader) bool { return r.name == name })
	if i < 0 {
		i = len(t.localReaders)
		t.localReaders = append(t.localReaders, &localReader{name: name, reader: t.engine.participant.NewReader(now, name, data, data.GUID.Entity.Keyed())})
	}
	t.localReaders[i].wanted = true
	return t.localReaders[i].reader
}

// prepareReaders keeps readers ready for writers that are not there yet: those of
// the classes seen before, or else those that a role's reader would match.
func (t *topic) prepareReaders(now time.Time) {
	if !t.held.Held() {
		return
	}
	relay := t.held.Policy().Relay
	for _, c := range t.classes {
		if c.relay && len(relay.From) > 0 || !c.relay && !relay.Only {
			t.localReader(now, c.writer, c.relay)
		}
	}
	if len(t.classes) > 0 || relay.Only {
		return
	}
	for _, sub := range t.subscriptions {
		if sub.reliable() && len(sub.roles) > 0 && !isDaemon(sub.remote.Peer) && len(t.localReaders) < maxClasses {
			guess := sub.remote.Data
			guess.Topic, guess.QoS.Durability = t.name, rtps.Volatile
			guess.QoS.Partitions = slices.DeleteFunc(slices.Clone(guess.QoS.Partitions), func(name string) bool {
				return slices.Contains(t.engine.config.ServePartitions, name)
			})
			t.localReader(now, guess, false)
		}
	}
}

// matchingReader returns the reader that matches an endpoint's writers, by asking for the
// least of each policy but reliability and history.
func matchingReader(e rtps.EndpointData) rtps.EndpointData {
	q := rtps.DefaultReaderQoS()
	q.Reliability, q.Durability, q.Ownership = e.QoS.Reliability, min(e.QoS.Durability, rtps.TransientLocal), e.QoS.Ownership
	q.History, q.LatencyBudget = rtps.History{Kind: rtps.KeepAll}, rtps.Infinite
	q.Representations = []rtps.Representation{rtps.XCDR1, rtps.XCDR2}
	for _, partition := range e.QoS.Partitions {
		q.Partitions = append(q.Partitions, nameFitting(partition))
	}
	slices.Sort(q.Partitions)
	if q.Partitions = slices.Compact(q.Partitions); slices.Equal(q.Partitions, []string{""}) {
		q.Partitions = nil
	}
	return rtps.EndpointData{
		GUID:  rtps.GUID{Entity: rtps.ReaderID(1, e.GUID.Entity.Keyed())},
		Topic: e.Topic, Type: e.Type, QoS: q, UserData: typeHashOf(e),
	}
}

var (
	anyByte   = regexp.MustCompile(`[*?]|\[[!^][^\]]+\]`)
	oneOfSome = regexp.MustCompile(`\[([^\]])[^\]]*\]`)
)

// nameFitting returns a name that a partition's pattern fits, since two patterns need
// not match each other (DDS 1.4, 2.2.3.13). See
// TestRedeliveryKeepsToTheWritersPartitions.
func nameFitting(pattern string) string {
	return oneOfSome.ReplaceAllString(anyByte.ReplaceAllString(pattern, "_"), "$1")
}
