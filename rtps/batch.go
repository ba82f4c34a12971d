package rtps

import "iter"

// The flags of one sample in a batch.
const (
	batchTimestamp = 0x01
	batchInlineQoS = 0x02
	batchOffset    = 0x04
	batchInvalid   = 0x10
	batchKey       = 0x20
)

// A DataBatch carries several samples of a Connext writer. Readers acknowledge
// the batch by its own number, in ordinary ACKNACKs too.
type DataBatch struct {
	Reader, Writer EntityID
	Batch          SequenceNumber
	// First and Last are the numbers of the first and last samples.
	First, Last SequenceNumber
	// Len is how many samples there are.
	Len       uint32
	InlineQoS InlineQoS
	// Encapsulation is the header that the samples' payloads share.
	Encapsulation [4]byte
	// Truncated says that the capture cut off some of the samples.
	Truncated bool

	vendor          VendorID
	infos, payloads cursor
}

// A BatchSample is one sample of a [DataBatch].
type BatchSample struct {
	Sequence SequenceNumber
	// Timestamp is [TimeInvalid] unless the sample has one of its own.
	Timestamp Time
	InlineQoS InlineQoS
	// Body is the payload without its encapsulation header.
	Body []byte
	// Key says that Body is a serialized key.
	Key bool
	// Invalid says that the writer has withdrawn the sample.
	Invalid bool
}

// DataBatch decodes a DATA_BATCH.
func (d *Decoder) DataBatch() (DataBatch, error) {
	c := d.cursor()
	c.dataPreamble()
	m := DataBatch{
		Reader: c.entity(), Writer: c.entity(), Batch: c.sequence(), First: c.sequence(),
		Truncated: d.missing > 0, vendor: d.vendor,
	}
	m.Last, m.Len = m.First+SequenceNumber(c.u32()), c.u32()
	if err := d.check(KindDataBatch, &c, m.Batch.valid() && m.First.valid() && m.Last.valid()); err != nil {
		return m, err
	}
	if err := d.inlineQoS(&c, c.pos, &m.InlineQoS); err != nil {
		return m, err
	}
	m.infos = c.sub(c.length(1))
	copy(m.Encapsulation[:], c.take(len(m.Encapsulation)))
	m.payloads = c.sub(c.left())
	var whole uint32
	for range m.Samples() {
		whole++
	}
	if whole < m.Len && !m.Truncated {
		return m, errShort
	}
	return m, nil
}

// Samples yields the samples, but for those that the capture cut off.
func (m DataBatch) Samples() iter.Seq[BatchSample] {
	return func(yield func(BatchSample) bool) {
		infos, payloads := m.infos, m.payloads
		for i := range m.Len {
			s, ok := m.sample(&infos, &payloads, i)
			if !ok || !yield(s) {
				return
			}
		}
	}
}

func (m DataBatch) sample(info, payloads *cursor, offset uint32) (BatchSample, bool) {
	flags := info.u16be()
	info.u16() // octets to inline QoS
	s := BatchSample{
		Timestamp: TimeInvalid, Body: payloads.take(int(info.u32())),
		Key: flags&batchKey != 0, Invalid: flags&batchInvalid != 0,
	}
	if flags&batchTimestamp != 0 {
		s.Timestamp = info.timestamp()
	}
	if flags&batchOffset != 0 {
		offset = info.u32()
	}
	s.Sequence = m.First + SequenceNumber(offset)
	if flags&batchInlineQoS != 0 && s.InlineQoS.read(info, m.vendor) != nil {
		return s, false
	}
	return s, !info.short && !payloads.short && s.Sequence <= m.Last
}

// A HeartbeatBatch is the heartbeat of a Connext writer that sends batches.
type HeartbeatBatch struct {
	// Heartbeat has the numbers of the batches.
	Heartbeat
	// FirstSample and LastSample span the samples in them.
	FirstSample, LastSample SequenceNumber
}

// HeartbeatBatch decodes a HEARTBEAT_BATCH. It also decodes a HEARTBEAT_SESSION,
// which has the numbers of a session in place of those of batches: see [DataSession].
func (d *Decoder) HeartbeatBatch() (HeartbeatBatch, error) {
	c := d.cursor()
	m := HeartbeatBatch{d.heartbeatRange(&c), c.sequence(), c.sequence()}
	m.Count = Count(c.u32())
	kind := KindHeartbeatBatch
	if d.kind == KindHeartbeatSession {
		kind = d.kind
	}
	return m, d.check(kind, &c, validRange(m.First, m.Last) && validRange(m.FirstSample, m.LastSample))
}
