package engine

import (
	"strings"
	"time"

	"ackd/required/store"
	"ackd/rtps"
	"ackd/transport"
)

// Domain describes the daemon's participant in one domain.
type Domain struct {
	// Participant is all but the port, the notes, the name and the user data.
	Participant transport.Config
	// Listen opens the unicast port: see [Config].
	Listen func(preferred uint16) (uint16, error)
}

// participant is the daemon as a member of one domain: its own, or the one that it serves.
type participant struct {
	*transport.Participant // nil until it has joined
	domain                 Domain
	notePrefix             string            // of the records by which it comes back as itself
	met                    []rtps.GUIDPrefix // of the served domain's latest participants, for the report
}

func (e *Engine) addParticipant(name string, domain Domain) *participant {
	self := &domain.Participant.Self
	self.Name, self.UserData = participantName, daemonUserData(e.config)
	p := &participant{domain: domain, notePrefix: "daemon/" + e.config.ID + "/" + name + "/"}
	e.participants = append(e.participants, p)
	return p
}

// recall takes a stored record, if it is one of the participant's notes.
func (p *participant) recall(r store.Record) {
	if name, ok := strings.CutPrefix(string(r.Key), p.notePrefix); ok {
		notes := &p.domain.Participant.Notes
		*notes = append(*notes, transport.Note{Name: name, Value: append([]byte(nil), r.Value...)})
	}
}

func (p *participant) join(now time.Time, handler transport.Handler) (err error) {
	config := p.domain.Participant
	if config.Port, err = p.domain.Listen(transport.PortIn(config.Notes)); err != nil {
		return err
	}
	p.Participant, p.domain.Participant.Notes = transport.NewParticipant(now, config, handler), nil
	return nil
}

// flush returns what to send, and brings next forward to when the participant is due.
func (p *participant) flush(now time.Time, next *time.Time) []transport.Datagram {
	send, due := p.Flush(now)
	if !due.IsZero() && due.Before(*next) {
		*next = due
	}
	return send
}

func (e *Engine) putNotes() (noted bool) {
	for _, p := range e.participants {
		for _, note := range p.Unsaved() {
			e.ledger.Put(store.Record{Key: store.Key(p.notePrefix + note.Name), Value: note.Value})
			noted = true
		}
	}
	return noted
}
