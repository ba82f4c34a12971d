package rtps

// A ParticipantMessage asserts the liveliness of a participant's writers
// (8.4.13). It is the payload of [EntityParticipantMessageWriter].
type ParticipantMessage struct {
	Prefix GUIDPrefix
	// Kind is Automatic or ManualByParticipant.
	Kind LivelinessKind
}

// ParseParticipantMessage is the inverse of [ParticipantMessage.Append].
func ParseParticipantMessage(payload []byte) (ParticipantMessage, error) {
	c, _ := openPayload(payload)
	prefix, kind := c.prefix(), c.u32be()-1
	if c.short || kind > uint32(ManualByParticipant) {
		return ParticipantMessage{}, malformed("participant message of no known kind")
	}
	return ParticipantMessage{prefix, LivelinessKind(kind)}, nil
}

// KeyHash returns the key hash that goes with the message.
func (m ParticipantMessage) KeyHash() KeyHash { return GUID{m.Prefix, EntityID(m.Kind) + 1}.Bytes() }

// Append appends the payload.
func (m ParticipantMessage) Append(b []byte) []byte {
	key := m.KeyHash()
	return appendOctets(append(appendEncapsulation(b, EncodingCDR), key[:]...), nil)
}
