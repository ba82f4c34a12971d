package engine

import (
	"fmt"
	"slices"
	"time"

	"ackd/cmd/ackd/internal/when"
	"ackd/required"
	"ackd/rtps"
	"ackd/transport"
)

const participantName = "ackd"

// The keys of a daemon's USER_DATA.
const (
	daemonKey = "ackd"  // its name, on the participant
	storeKey  = "store" // "shared", on the participant
	fromKey   = "from"  // a glob of the daemons that a relay's reader takes from
)

const (
	// coldStart is how long a new daemon listens for others before it takes a writer
	// of another host.
	coldStart = 500 * time.Millisecond
	// hostFirst is how long the daemon on a writer's host has to claim that writer.
	hostFirst = time.Second
)

func daemonUserData(config Config) rtps.UserData {
	data := fmt.Appendf(nil, "%s=%s;", daemonKey, config.Name)
	if config.Holds != nil {
		data = fmt.Appendf(data, "%s=shared;", storeKey)
	}
	return data
}

func daemonName(peer *transport.Peer) string { return peer.Data.UserData.Get(daemonKey) }

func isDaemon(peer *transport.Peer) bool { return daemonName(peer) != "" }

func (e *Engine) sharesStore(daemon *transport.Peer) bool {
	return e.config.Holds != nil && daemon.Data.UserData.Get(storeKey) == "shared"
}

// claim is what a daemon does about a writer.
type claim int

const (
	declined  claim = iota // its samples are not this daemon's to hold
	undecided              // the daemon on its host may yet take it
	taken                  // its samples go to the ledger
)

// claimOn decides whether a writer's samples are this daemon's to hold. If it is
// too early to say, it also returns when to ask again.
func (t *topic) claimOn(now time.Time, pub *publication) (claim, time.Time) {
	e, peer, relay := t.engine, pub.remote.Peer, t.held.Policy().Relay
	switch {
	case !t.held.Held():
		return declined, time.Time{}
	case isDaemon(peer):
		if relay.Takes(daemonName(peer)) && !e.sharesStore(peer) {
			return taken, time.Time{}
		}
		return declined, time.Time{}
	case relay.Only:
		return declined, time.Time{}
	case peer.Local():
		return taken, time.Time{}
	}
	decideAt := e.started.Add(coldStart)
	for _, daemon := range e.daemons {
		if !sameHost(daemon, peer) || e.sharesStore(daemon) {
			continue
		}
		if slices.ContainsFunc(t.subscriptions, func(sub *subscription) bool {
			return sub.remote.Peer == daemon && sub.remote.Data.UserData.Get(fromKey) == "" && rtps.Match(pub.remote.Data, sub.remote.Data) == nil
		}) {
			return declined, time.Time{}
		}
		decideAt = when.Later(decideAt, pub.found.Add(hostFirst))
	}
	if pub.writer == nil && now.Before(decideAt) {
		return undecided, decideAt
	}
	return taken, time.Time{}
}

func sameHost(a, b *transport.Peer) bool {
	return a.Source() == b.Source() || slices.ContainsFunc(b.Data.MetatrafficUnicast, func(l rtps.Locator) bool {
		at, _ := l.AddrPort()
		return at.Addr() == a.Source()
	})
}

// relayUserData is the USER_DATA of a reader that takes other daemons' output.
func (e *Engine) relayUserData(relay required.Relay) []byte {
	data := fmt.Appendf(nil, "role=%s;member=%s;", relay.Role, e.config.Name)
	for _, pattern := range relay.From {
		data = fmt.Appendf(data, "%s=%s;", fromKey, pattern)
	}
	return data
}

// identify returns who a reader is, and its roles. Another daemon's reader
// acknowledges what it does not take, so it has a role only by claiming one and
// naming this daemon as its source.
func (t *topic) identify(reader *transport.Remote) (required.Identity, []string) {
	e := t.engine
	who := required.IdentityOf(reader.Peer.Data, reader.Data, e.nodes.Lookup(reader.Data.GUID))
	who.Via, who.Local = reader.Peer.Via(), reader.Peer.Local()
	if !slices.Contains(who.Addresses, who.Via[0]) {
		who.Addresses = append(who.Addresses, who.Via[0])
	}
	roles := e.ledger.Rules().RolesOf(t.name, who)
	if !isDaemon(reader.Peer) {
		return who, roles
	}
	for key, pattern := range reader.Data.UserData.All() {
		if key == fromKey && rtps.MatchPattern(pattern, e.config.Name) && !e.sharesStore(reader.Peer) {
			return who, slices.DeleteFunc(roles, func(role string) bool { return !slices.Contains(who.Claims, role) })
		}
	}
	return who, nil
}
