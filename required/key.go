package required

import "ackd/rtps"

// identify finds a sample's instance. An unkeyed topic has just one.
func (h *history) identify(w *Writer, a *Arrival) (rtps.KeyHash, bool) {
	if !w.info.GUID.Entity.Keyed() {
		return rtps.KeyHash{}, true
	}
	return h.findInstance(w.info.Class, a)
}

// findInstance goes by the key of a keyed sample, and failing that by its key hash.
func (h *history) findInstance(class Class, a *Arrival) (rtps.KeyHash, bool) {
	if find := h.find; find != nil {
		if hash, ok := find(class, a); ok {
			return hash, true
		}
	} else if h.policy.Key != nil && len(a.Payload) > 0 {
		if hash, err := hashOf(h.policy.Key, a); err == nil {
			return hash, true
		}
	}
	h.keptWhole = h.keptWhole || !a.QoS.HasKeyHash
	return a.QoS.KeyHash, a.QoS.HasKeyHash
}

// hashOf returns a sample's key hash. For XCDR1 data it takes the form of
// [rtps.KeyLayout.Classic], which a disposal of the same instance will carry if it has
// only a hash.
func hashOf(layout *rtps.KeyLayout, a *Arrival) (rtps.KeyHash, error) {
	if encoding, _ := rtps.EncodingOf(a.Payload); encoding.Representation() == rtps.XCDR1 {
		layout = layout.Classic()
	}
	if a.KeyOnly {
		return layout.HashKey(a.Payload)
	}
	return layout.HashSample(a.Payload)
}
