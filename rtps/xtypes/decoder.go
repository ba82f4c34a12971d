package xtypes

import "bytes"

// A decoder reads XCDR. After a failure it yields zeros, so that its user checks
// once, at the end.
type decoder struct {
	format
	place
	buf   []byte
	fault fault

	// A type can describe values that take no bytes, or that nest without end.
	depth, steps int
}

// A place is a position in the bytes. Saving and restoring one reads them again.
type place struct {
	pos    int
	end    int // of the innermost value whose size is known
	origin int // from which alignment counts
}

func newDecoder(buf []byte, f format) decoder {
	return decoder{format: f, buf: buf, place: place{end: len(buf)}, steps: 4*MaxMembers + 8*len(buf)}
}

// A fault is why decoding failed. If it were an error, returning it would make the
// compiler move the input to the heap.
type fault uint8

const (
	wrongShape fault = iota + 1
	keyTooLong
	tooDeep
	tooManyValues
)

var faultErrors = [...]error{wrongShape: errWrongShape, keyTooLong: errKeySize, tooDeep: errDepth, tooManyValues: errSteps}

func (d *decoder) fail(f fault) {
	if !d.failed() {
		d.fault = f
	}
}

func (d *decoder) failed() bool { return d.fault != 0 }

// more reports whether there is anything left to read.
func (d *decoder) more() bool { return !d.failed() && d.pos < d.end }

// take returns a view of the next n bytes, or nil if there are fewer.
func (d *decoder) take(n int) []byte {
	if d.failed() || n < 0 || n > d.end-d.pos {
		d.fail(wrongShape)
		return nil
	}
	d.pos += n
	return d.buf[d.pos-n : d.pos]
}

// align moves to where a primitive of that size begins. Padding may be missing at
// the very end.
func (d *decoder) align(size int) {
	d.pos = min(d.pos+padding(d.pos-d.origin, d.alignment(size)), d.end)
}

// number reads an unsigned integer of up to 8 bytes.
func (d *decoder) number(size int) (n uint64) {
	d.align(size)
	for i, b := range d.take(size) {
		if d.bigEndian {
			n = n<<8 | uint64(b)
		} else {
			n |= uint64(b) << (8 * i)
		}
	}
	return n
}

func (d *decoder) u8() uint8   { return uint8(d.number(1)) }
func (d *decoder) u16() uint16 { return uint16(d.number(2)) }
func (d *decoder) u32() uint32 { return uint32(d.number(4)) }

// length reads a count of things that each take a byte or more.
func (d *decoder) length() int { return d.within(uint64(d.u32())) }

// within returns n if that many bytes are left, and otherwise fails.
func (d *decoder) within(n uint64) int {
	if n > uint64(d.end-d.pos) {
		d.fail(wrongShape)
		return 0
	}
	return int(n)
}

func (d *decoder) text() string {
	s, _, _ := bytes.Cut(d.take(d.length()), []byte{0})
	return string(s)
}

// enter confines the decoder to the next size bytes, which must be there. It
// returns the place after them.
func (d *decoder) enter(size int) (after place) {
	after = d.place
	d.end = d.pos + size
	after.pos = d.end
	return after
}

// enterDelimited is like enter for a value that begins with its size.
func (d *decoder) enterDelimited() (after place) { return d.enter(d.length()) }

// descend accounts for one more value, inside those under way. Unless it reports
// false, the caller ends with ascend.
func (d *decoder) descend() bool {
	if d.steps--; d.steps < 0 {
		d.fail(tooManyValues)
	}
	if d.depth > MaxDepth {
		d.fail(tooDeep)
	}
	if d.failed() {
		return false
	}
	d.depth++
	return true
}

func (d *decoder) ascend() { d.depth-- }

// The parts of a member's header in XCDR1 (7.4.1.2.1) and XCDR2 (7.4.3.4.2).
const (
	pidMask           = 0x3fff
	pidMustUnderstand = 0x4000
	pidExtension      = 0x8000
	pidExtended       = 0x3f01
	pidListEnd        = 0x3f02

	memberIDMask    = 0x0fffffff
	emLengthShift   = 28
	emLengthFollows = 4

	// noMember is the ID given to a parameter that is no member of the type.
	noMember = memberIDMask + 1
)

// enterMember reads the header of the next member of a mutable type, and confines
// the decoder to its value. It reports false after the last.
func (d *decoder) enterMember() (id uint32, after place, ok bool) {
	if d.steps--; d.steps < 0 {
		d.fail(tooManyValues)
	}
	if !d.xcdr2 {
		return d.enterParameter()
	}
	if d.align(4); !d.more() {
		return 0, after, false
	}
	header := d.u32()
	var size uint64
	switch code := header >> emLengthShift & 7; {
	case code < emLengthFollows:
		size = 1 << code
	case code == emLengthFollows:
		size = uint64(d.u32())
	default: // the length is also the start of the value, and counts units of 1, 4 or 8
		start := d.pos
		size = 4 + uint64(d.u32())*[...]uint64{1, 4, 8}[code-emLengthFollows-1]
		d.pos = start
	}
	return header & memberIDMask, d.enter(d.within(size)), !d.failed()
}

// enterParameter is enterMember for XCDR1, where optional members have a header too.
func (d *decoder) enterParameter() (id uint32, after place, ok bool) {
	d.align(4)
	pid, size := d.u16(), uint32(d.u16())
	switch id = uint32(pid & pidMask); {
	case id == pidListEnd:
		return 0, after, false
	case id == pidExtended:
		id, size = d.u32()&memberIDMask, d.u32()
	case id > pidListEnd || pid&pidExtension != 0:
		id = noMember
	}
	after = d.enter(d.within(uint64(size)))
	if d.origin = d.pos; d.fastCDR {
		after.origin = d.pos
	}
	return id, after, !d.failed()
}

// findMember confines the decoder to one member of a mutable type, and reports
// whether it is there.
func (d *decoder) findMember(wanted uint32) bool {
	for {
		id, after, ok := d.enterMember()
		if !ok || id == wanted {
			return ok
		}
		d.place = after
	}
}
