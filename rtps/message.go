package rtps

import "math"

// Sizes on the wire, for those who fill a datagram.
const (
	HeaderSize          = 20
	InfoDestinationSize = 16
	InfoTimestampSize   = 12
	HeartbeatSize       = 32

	submessageHeaderSize = 4
)

const (
	flagLittleEndian = 0x01
	flagInvalidate   = 0x02 // INFO_TS
	flagMulticast    = 0x02 // INFO_REPLY
)

const pingText = "NDDSPING"

// A Decoder walks the submessages of one datagram, and keeps the state that the
// INFO submessages set for those after them (8.3.4). It never allocates, and
// can be used again after Reset.
//
// Next stops at every submessage, known or not. Kind says which method decodes
// it. An error from that method concerns that submessage alone.
type Decoder struct {
	rest []byte // the submessages after the current one
	cut  int    // how many more bytes the datagram had on the wire
	err  error

	body    []byte
	missing int // how many bytes of the body were cut off
	flags   uint8
	id      uint8 // as on the wire
	kind    Kind

	ping        bool
	version     Version
	vendor      VendorID
	source      GUIDPrefix
	destination GUIDPrefix
	timestamp   Time
}

// Reset starts on a datagram, which must not change while views of it are in
// use. The error is [ErrNotRTPS] for another protocol.
func (d *Decoder) Reset(datagram []byte) error { return d.ResetTruncated(datagram, len(datagram)) }

// ResetTruncated is Reset for the first bytes of a datagram that had length
// bytes on the wire. A DATA or DATA_FRAG that the cut runs through still
// decodes, marked as truncated, and the walk ends with [ErrTruncated].
func (d *Decoder) ResetTruncated(head []byte, length int) error {
	*d = Decoder{cut: max(length-len(head), 0), kind: KindUnknown, timestamp: TimeInvalid}
	c := cursor{buf: head}
	magic := c.take(4)
	d.version, d.vendor = Version{c.u8(), c.u8()}, VendorID(c.u16be())
	switch {
	case string(magic) != "RTPS" && string(magic) != "RTPX", d.version.Major != versionMajor:
		d.err = ErrNotRTPS
	case string(head[c.pos:]) == pingText:
		d.ping = true
	case len(head) < HeaderSize:
		d.err = d.overrun(HeaderSize - len(head))
	default:
		d.source, d.rest = c.prefix(), c.rest()
	}
	return d.err
}

// overrun returns the error for needing n bytes more than there are.
func (d *Decoder) overrun(n int) error {
	if n <= d.cut {
		return ErrTruncated
	}
	return errOverrun
}

// Next moves to the next submessage. It reports false at the end of the
// datagram, or where the rest cannot be read: see Err.
func (d *Decoder) Next() bool {
	d.kind = KindUnknown
	if d.err != nil || len(d.rest)+d.cut == 0 {
		return false
	}
	if len(d.rest) < submessageHeaderSize {
		d.err = d.overrun(submessageHeaderSize - len(d.rest))
		return false
	}
	kind, flags, rest := kindOf(d.rest[0], d.vendor), d.rest[1], d.rest[submessageHeaderSize:]
	size := int(le.Uint16(d.rest[2:]))
	if flags&flagLittleEndian == 0 {
		size = int(be.Uint16(d.rest[2:]))
	}
	if size == 0 && kind != KindPad && kind != KindInfoTimestamp {
		size = len(rest) + d.cut // the last submessage need not give its size
	}
	d.missing = max(size-len(rest), 0)
	if d.missing > 0 {
		if d.err = d.overrun(d.missing); d.missing > d.cut {
			return false
		}
	}
	size -= d.missing
	d.id, d.kind, d.flags, d.body, d.rest = d.rest[0], kind, flags, rest[:size], rest[size:]
	// The range check saves a call for most submessages, which are no INFO.
	return kind < KindInfoTimestamp || kind > KindInfoDestination || d.interpret()
}

// interpret applies an INFO submessage. After a bad one, nothing more can be
// attributed, so the walk ends.
func (d *Decoder) interpret() bool {
	c := d.cursor()
	switch d.kind {
	case KindInfoTimestamp:
		d.timestamp = TimeInvalid
		if d.flags&flagInvalidate == 0 {
			d.timestamp = c.timestamp()
		}
	case KindInfoDestination:
		d.destination = c.prefix()
	case KindInfoSource:
		c.take(4) // unused
		d.version, d.vendor = Version{c.u8(), c.u8()}, VendorID(c.u16be())
		d.source, d.timestamp = c.prefix(), TimeInvalid
	default:
	}
	if c.short {
		d.kind, d.err = KindUnknown, d.shortError()
	}
	return !c.short
}

// Err returns why the walk ended early, or nil.
func (d *Decoder) Err() error { return d.err }

// Unread returns how many bytes of a truncated datagram lay beyond the last
// submessage at which Next stopped.
func (d *Decoder) Unread() int {
	if d.cut == 0 {
		return 0
	}
	return max(len(d.rest)+d.cut-d.missing, 0)
}

// Kind returns the kind of the current submessage.
func (d *Decoder) Kind() Kind { return d.kind }

// MayHideSamples reports whether the current submessage is of an unknown kind that
// may carry samples, and returns its id. Such a one has room for two entity ids
// and a sequence number, and is not known to be harmless.
func (d *Decoder) MayHideSamples() (id uint8, may bool) {
	return d.id, d.kind == KindUnknown && len(d.body)+d.missing >= dataFieldsSize && !carriesNoSamples(d.id, d.vendor)
}

// Body returns the current submessage without its 4-byte header.
func (d *Decoder) Body() []byte { return d.body }

// Ping reports whether the datagram is Connext's ping, which has a vendor but
// no source and no submessages.
func (d *Decoder) Ping() bool { return d.ping }

// Version returns the sender's version of the protocol.
func (d *Decoder) Version() Version { return d.version }

// Vendor returns the sender's vendor.
func (d *Decoder) Vendor() VendorID { return d.vendor }

// Source returns the participant that sent the current submessage.
func (d *Decoder) Source() GUIDPrefix { return d.source }

// Destination returns the participant that the current submessage is for, or
// the zero prefix if it is for any that receives it.
func (d *Decoder) Destination() GUIDPrefix { return d.destination }

// Timestamp returns the source timestamp of the current submessage, or
// [TimeInvalid].
func (d *Decoder) Timestamp() Time { return d.timestamp }

func (d *Decoder) cursor() cursor {
	return cursor{buf: d.body, big: d.flags&flagLittleEndian == 0}
}

func (d *Decoder) shortError() error {
	if d.missing > 0 {
		return ErrTruncated
	}
	return errShort
}

// check returns the error, if any, of a submessage that c has read as the given kind.
func (d *Decoder) check(kind Kind, c *cursor, numbersValid bool) error {
	switch {
	case d.kind != kind:
		return errWrongKind
	case c.short:
		return d.shortError()
	case !numbersValid:
		return errSequence
	}
	return nil
}

// InfoReply decodes an INFO_REPLY or INFO_REPLY_IP4: where the sender wants its
// answers. The locators, unicast first, are appended to buf.
func (d *Decoder) InfoReply(buf []Locator) ([]Locator, error) {
	const locatorSize = 24
	c, lists := d.cursor(), 1
	if d.flags&flagMulticast != 0 {
		lists++
	}
	if d.kind == KindInfoReplyIP4 {
		for range lists {
			l := Locator{Kind: LocatorUDPv4}
			be.PutUint32(l.Address[12:], c.u32())
			l.Port = c.u32()
			buf = append(buf, l)
		}
		return buf, d.check(KindInfoReplyIP4, &c, true)
	}
	for range lists {
		for range c.length(locatorSize) {
			buf = append(buf, c.locator())
		}
	}
	return buf, d.check(KindInfoReply, &c, true)
}

// AppendHeader starts a message from a participant, with [VendorUnknown].
func AppendHeader(b []byte, source GUIDPrefix) []byte {
	b = append(b, 'R', 'T', 'P', 'S', versionMajor, versionMinor)
	return append(be.AppendUint16(b, uint16(VendorUnknown)), source[:]...)
}

// AppendInfoDestination addresses the submessages that follow to one participant.
func AppendInfoDestination(b []byte, destination GUIDPrefix) []byte {
	return endSubmessage(append(beginSubmessage(b, KindInfoDestination, 0), destination[:]...), len(b))
}

// AppendInfoTimestamp gives the submessages that follow a source timestamp, or
// with [TimeInvalid] takes it away.
func AppendInfoTimestamp(b []byte, t Time) []byte {
	if !t.Valid() {
		return beginSubmessage(b, KindInfoTimestamp, flagInvalidate)
	}
	start := len(b)
	b = beginSubmessage(b, KindInfoTimestamp, 0)
	return endSubmessage(le.AppendUint32(le.AppendUint32(b, uint32(t>>32)), uint32(t)), start)
}

func beginSubmessage(b []byte, kind Kind, flags uint8) []byte {
	return append(b, byte(kind), flags|flagLittleEndian, 0, 0)
}

// endSubmessage pads the submessage that began at start, and fills in its size.
// One too big for the field keeps size 0, and must be the last of its message.
func endSubmessage(b []byte, start int) []byte {
	b = pad(b, start)
	if size := len(b) - start - submessageHeaderSize; size <= math.MaxUint16 {
		le.PutUint16(b[start+2:], uint16(size))
	}
	return b
}

// flagIf returns flag if set is true, and otherwise 0.
func flagIf(set bool, flag uint8) uint8 {
	if set {
		return flag
	}
	return 0
}
