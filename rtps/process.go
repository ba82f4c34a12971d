package rtps

import "slices"

// A ProcessID is the same for the participants of one process, as far as their stack
// lets that be told. For other stacks, each participant has its own.
type ProcessID struct {
	prefix GUIDPrefix
	host   string
	pid    int
}

// ProcessID goes by the bytes of the prefix that a process gives to all its
// participants. In Cyclone DDS (0.10 to 11) only two of those tell processes apart,
// so its host name and process id count too. See TestSameProcess.
func (p *ParticipantData) ProcessID() ProcessID {
	id := ProcessID{prefix: p.Prefix}
	switch p.Vendor {
	case VendorFastDDS:
		clear(id.prefix[8:])
	case VendorCyclone:
		clear(id.prefix[4:])
		id.host, id.pid = p.Host, p.PID
	default:
	}
	return id
}

// SameProcess reports whether two participants are known to live in one process.
// Cyclone DDS participants that announce no process id show that by sharing sockets.
func (p *ParticipantData) SameProcess(q *ParticipantData) bool {
	if p.Vendor == VendorCyclone && p.PID == 0 {
		return q.PID == 0 && len(p.DefaultUnicast) > 0 && slices.Equal(p.DefaultUnicast, q.DefaultUnicast)
	}
	return p.ProcessID() == q.ProcessID()
}
