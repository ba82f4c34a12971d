package xtypes

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
)

// The operation getTypes of the TypeLookup service (7.6.3.3.3), and the IDs of its
// members, which are hashes of their names.
const (
	getTypes                = 0x018252d3
	memberTypeIDs           = 0x0c536065
	memberTypes             = 0x02804ad1
	memberCompleteToMinimal = 0x0b8e6577
)

// A Request asks a participant for TypeObjects. The other operation,
// getTypeDependencies, is of no use here: Cyclone DDS does not answer it.
type Request struct {
	// Writer and Sequence are the GUID and number under which the request is sent.
	Writer   [16]byte
	Sequence int64
	// Server is the GUID of the participant that is asked.
	Server [16]byte
	IDs    []ID
}

// Payload returns the serialized request.
func (r Request) Payload() []byte {
	le := binary.LittleEndian
	name := "dds.builtin.TOS." + hex.EncodeToString(r.Server[:]) + "\x00"
	b := le.AppendUint32(le.AppendUint32(r.Writer[:], uint32(r.Sequence>>32)), uint32(r.Sequence))
	b = append(le.AppendUint32(b, uint32(len(name))), name...)
	b = appendDelimited(b, func(b []byte) []byte { // TypeLookup_Call
		return appendDelimited(le.AppendUint32(b, getTypes), func(b []byte) []byte { // TypeLookup_getTypes_In
			const lengthIsDelimiter = (emLengthFollows + 1) << emLengthShift
			return appendDelimited(le.AppendUint32(b, lengthIsDelimiter|memberTypeIDs), func(b []byte) []byte {
				b = le.AppendUint32(b, uint32(len(r.IDs)))
				for _, id := range r.IDs {
					b = id.appendTo(b)
				}
				return b
			})
		})
	})
	return pad(append(encapsulation{representation: XCDR2}.header(padding(len(b), 4)), b...))
}

// appendDelimited appends a value with its size in front.
func appendDelimited(b []byte, appendValue func([]byte) []byte) []byte {
	b = append(pad(b), 0, 0, 0, 0)
	start := len(b)
	b = appendValue(b)
	binary.LittleEndian.PutUint32(b[start-4:], uint32(len(b)-start))
	return b
}

func pad(b []byte) []byte { return append(b, make([]byte, padding(len(b), 4))...) }

// A Reply is the TypeObjects in an answer of the TypeLookup service. It refers to
// the payload from which it was parsed.
type Reply struct {
	objects map[ID]object
}

// An object is a serialized TypeObject, after its size.
type object struct {
	body      []byte
	bigEndian bool
}

// ParseReply reads the payload of a TypeLookup reply. One that refuses its request,
// or that answers another operation, is empty.
//
// It ignores which request is answered, since Cyclone DDS 0.10 names itself there. Nor
// does it check the hashes, which cover padding that stacks need not clear. See
// TestTypesThatRealStacksTellEachOther.
func ParseReply(payload []byte) (Reply, error) {
	if len(payload) > MaxSize {
		return Reply{}, overLimit(MaxSize, "bytes in a TypeLookup reply")
	}
	e, ok := encapsulationOf(payload)
	if !ok || e.representation != XCDR2 {
		return Reply{}, fmt.Errorf("%w: a TypeLookup reply is not in XCDR2", ErrMalformed)
	}
	d := newDecoder(payload[headerSize:], format{xcdr2: true, bigEndian: e.bigEndian})
	if e.extensibility == appendable {
		d.enterDelimited()
	}
	r := Reply{objects: map[ID]object{}}
	if d.enterResult() {
		r.read(&d)
	}
	if d.failed() {
		return Reply{}, fmt.Errorf("%w: TypeLookup reply", ErrMalformed)
	}
	return r, nil
}

// enterResult moves to the members of TypeLookup_getTypes_Out, if they are there.
func (d *decoder) enterResult() bool {
	const sampleIdentitySize, success = 24, 0
	if d.take(sampleIdentitySize); d.u32() != success {
		return false
	}
	if d.enterDelimited(); d.u32() != getTypes { // TypeLookup_Return
		return false
	}
	if d.enterDelimited(); d.u32() != success { // TypeLookup_getTypes_Result
		return false
	}
	d.enterDelimited()
	return true
}

func (r Reply) read(d *decoder) {
	start := d.place
	each := func(member uint32, read func()) {
		if d.place = start; d.findMember(member) && d.end-d.pos > 4 { // a lone 4 bytes are an empty list
			d.enterDelimited()
			for n := d.length(); n > 0 && !d.failed(); n-- {
				read()
			}
		}
	}
	each(memberTypes, func() {
		id := d.id(d.u8())
		r.objects[id] = object{d.take(d.length()), d.bigEndian}
	})
	// Fast DDS 3 answers a minimal ID with the complete TypeObject.
	each(memberCompleteToMinimal, func() {
		complete, minimal := d.id(d.u8()), d.id(d.u8())
		if r.Has(complete) && !r.Has(minimal) {
			r.objects[minimal] = r.objects[complete]
		}
	})
}

// Has reports whether the reply has the TypeObject of an ID.
func (r Reply) Has(id ID) bool {
	_, ok := r.objects[id]
	return ok
}
