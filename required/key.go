package required

import "ackd/rtps"

// instanceOf finds a sample's instance. An unkeyed topic has just one.
func (t *Topic) instanceOf(w *Writer, a *Arrival) (rtps.KeyHash, bool) {
	if !w.info.GUID.Entity.Keyed() {
		return rtps.KeyHash{}, true
	}
	if t.policy.Key != nil && len(a.Payload) > 0 {
		hash, err := hashOf(t.policy.Key, a)
		if err == nil {
			return hash, true
		}
	}
	t.keptWhole = t.keptWhole || !a.QoS.HasKeyHash
	return a.QoS.KeyHash, a.QoS.HasKeyHash
}

// hashOf takes the classic form of the hash for XCDR1 data, since that is what a
// hash-only disposal of the same instance will carry.
func hashOf(layout *rtps.KeyLayout, a *Arrival) (rtps.KeyHash, error) {
	if encoding, _ := rtps.EncodingOf(a.Payload); encoding.Representation() == rtps.XCDR1 {
		layout = layout.Classic()
	}
	if a.KeyOnly {
		return layout.HashKey(a.Payload)
	}
	return layout.HashSample(a.Payload)
}
