package ack

import (
	"slices"

	"ackd/rtps"
)

// This file routes the submessages that readers send.

// answeredPair returns the pair of one of the sender's readers, or nil.
func (r *receiver) answeredPair(reader, writer rtps.EntityID) (found *Pair) {
	if writer.IsBuiltin() {
		return nil
	}
	if r.in.addressed() {
		return r.dir.findPair(rtps.GUID{Prefix: r.in.Destination(), Entity: writer}, r.in.guid(reader))
	}
	// With no INFO_DST, only an address tells writers of one entity id apart.
	_, pairs := r.dir.endpoint(r.in.guid(reader))
	for _, p := range pairs {
		w := p.Writer
		if p.Reader.GUID.Entity == reader && w.GUID.Entity == writer && !w.SaidGoodbye() && slices.Contains(w.Participant.sources, r.in.to.Addr()) {
			if found != nil {
				return nil
			}
			found = p
		}
	}
	return found
}

func (r *receiver) onAckNack() error {
	m, err := r.in.AckNack()
	if err != nil {
		return err
	}
	if m.Writer == rtps.EntityPublicationsWriter && m.Set.Base <= 1 {
		r.in.sender.rediscover(r.in.Destination())
	}
	if p := r.answeredPair(m.Reader, m.Writer); p != nil && !p.Writer.MultiChannel {
		p.ackNack(&m)
	}
	return nil
}

func (r *receiver) onNackFrag() error {
	m, err := r.in.NackFrag()
	if err != nil {
		return err
	}
	if p := r.answeredPair(m.Reader, m.Writer); p != nil {
		p.nackFrag(&m)
	}
	return nil
}

func (r *receiver) onAppAck() error {
	m, err := r.in.AppAck(nil)
	if err != nil {
		return err
	}
	if p := r.answeredPair(m.Reader, m.Writer); p != nil && !p.Writer.blind && !p.Writer.MultiChannel {
		p.appAck(&m)
	}
	return nil
}
