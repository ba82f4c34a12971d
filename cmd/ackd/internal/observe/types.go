package observe

import (
	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/required/rule"
	"ackd/rtps"
	"ackd/rtps/xtypes"
)

// keyOf returns the key of a writer's type: as configured, or as the traffic has told it.
func (o *Observer) keyOf(log *writerLog) *xtypes.Key {
	if log.key != nil {
		return log.key.Key()
	}
	_, key := o.tracker.Type(log.writer.TypeInformation)
	return key
}

// keyValue appends the key of a sample, or returns nil if the sample does not show it.
func keyValue(b xtypes.Value, key *xtypes.Key, w *ack.Writer, m *rtps.Data) xtypes.Value {
	var err error
	switch dialect := w.Participant.Dialect(); {
	case key == nil:
		return nil
	case m.Key:
		b, err = key.ReadKey(b, m.Payload, dialect)
	case len(rule.Content(m.Payload)) > 0: // a tap blanks payloads
		b, err = key.ReadSample(b, m.Payload, dialect)
	case m.InlineQoS.HasKeyHash:
		b, err = key.ReadHash(b, m.InlineQoS.KeyHash, dialect, w.Representation())
	default:
		return nil
	}
	if err != nil {
		return nil
	}
	return b
}

// instanceOf prefers the writer's own key hash, which stays the same if its type
// becomes known in mid-stream.
func (o *Observer) instanceOf(log *writerLog, m *rtps.Data) instance {
	switch {
	case !log.writer.GUID.Entity.Keyed():
		return instance{known: true}
	case m.InlineQoS.HasKeyHash:
		return instance{m.InlineQoS.KeyHash, true}
	}
	var buf [xtypes.MaxKeySize]byte
	key := o.keyOf(log)
	if v := keyValue(buf[:0], key, log.writer, m); v != nil {
		return instance{key.Instance(v), true}
	}
	return instance{}
}

// keyText returns the key of an event's sample, as in "id=7", or "" if it is not known.
func (o *Observer) keyText(e *ack.Event) string {
	const longest = 200 // bytes, as one is kept for each instance
	key := o.keyOf(o.writerLog(e.Writer))
	if v := keyValue(nil, key, e.Writer, e.Data); v != nil {
		if text := key.Text(v); len(text) <= longest {
			return text
		}
	}
	return ""
}

// diagnoseTypes names the member in which the types of a writer and a reader differ,
// unless the two are seen to match.
func (b *builder) diagnoseTypes(v *view) {
	w, r := v.writer, v.reader
	written, _ := b.tracker.Type(w.TypeInformation)
	read, _ := b.tracker.Type(r.TypeInformation)
	if written == nil || read == nil || written == read || v.verdict.Acking || v.pair != nil && v.pair.Addressed {
		return
	}
	if d := xtypes.Compare(read, written, w.Representation()); d != nil {
		b.add(v.subject(), report.TypeMismatch, report.Warning, w.First, report.TypeAdvice,
			"reader %s cannot decode all that writer %s may send, as their types differ (%s)", r.label, b.label(&w.Endpoint), d)
	}
}
