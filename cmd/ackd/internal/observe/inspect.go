package observe

import (
	"ackd/ack"
	"ackd/required"
	"ackd/required/rule"
	"ackd/rtps"
)

// maxInstances bounds the instances that are followed for deadlines and order.
const maxInstances = 1 << 17

// An instance is a key hash, or else all of a writer's samples that have none.
type instance struct {
	hash  rtps.KeyHash
	known bool
}

// inspect checks a writer's newest sample against the policies that apply to it.
func (o *Observer) inspect(log *writerLog, e *ack.Event) {
	if !log.configured {
		o.configure(log)
	}
	if log.fingerprints != nil {
		log.fingerprints.add(e.Data)
	}
	if log.deadline == nil && log.order == nil {
		return
	}
	in := o.instanceOf(log, e.Data)
	if log.deadline != nil {
		o.checkDeadline(log.deadline, in, e)
	}
	if log.order != nil {
		o.checkOrder(log.order, in, e)
	}
}

// configure chooses the checks for a writer, once discovery has told its QoS.
func (o *Observer) configure(log *writerLog) {
	w := log.writer
	if !w.Discovered {
		return
	}
	log.configured = true
	if isDaemon(w.Participant) { // it sends old samples, in bursts
		return
	}
	policy := o.options.Rules.For(w.Topic, nil)
	log.key = policy.Key
	if period := rule.DeadlinePeriod(policy.Deadline, w.QoS.Deadline); log.deadline == nil || log.deadline.period != period {
		o.dropDeadline(log)
		if period > 0 {
			log.deadline = &deadlineLog{period: period, instances: map[instance]*update{}}
		}
	}
	if policy.Order.BySource || w.QoS.DestinationOrder == rtps.BySourceTimestamp {
		o.followOrder(log, policy.Order)
	} else {
		o.dropOrder(log)
	}
	if log.fingerprints == nil && !required.SourceOf(w.Participant.ParticipantData, w.EndpointData).IsZero() {
		log.fingerprints = &fingerprints{}
	}
}

// admitInstance reports whether one more instance may be followed.
func (o *Observer) admitInstance() bool {
	if o.instances >= maxInstances {
		o.untracked++
		return false
	}
	o.instances++
	return true
}

// isDaemon reports whether a participant is an ackd daemon. Its writers number
// their samples anew for each reader, so roles are not judged by them.
func isDaemon(p *ack.Participant) bool { return p.UserData.Get("ackd") != "" }
