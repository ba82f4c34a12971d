package xtypes

// A Dialect is a family of stacks that serialize and hash keys alike. The
// differences are shown by the integration test TestKeysOfEveryShape.
type Dialect uint8

const (
	// Standard follows the specification, as Cyclone DDS 11 does.
	Standard Dialect = iota
	// Cyclone0 is Cyclone DDS up to 0.10. Its serialized keys have no headers, and
	// their members go by ID.
	Cyclone0
	// FastDDS2 hashes keys in XCDR1, with members in the order of declaration.
	FastDDS2
	// FastDDS3 hashes keys in XCDR2 even for XCDR1 data. It overestimates their
	// size, so it makes a digest of some that would fit in a hash.
	FastDDS3
)

// A Representation is a version of the extended CDR (7.4.3).
type Representation uint8

// XCDR2 aligns to at most 4 bytes, and gives the size of what may grow.
const (
	XCDR1 Representation = iota
	XCDR2
)

// A format is one way to lay a value out in bytes.
type format struct {
	xcdr2, bigEndian bool
	// fastCDR is the library of Fast DDS. It takes an enum for a primitive, counts
	// a wstring in characters, and does not restore the origin of alignment after
	// an XCDR1 parameter.
	fastCDR bool

	keysOnly bool // structs have only their key members: the KeyHolder of 7.2.2.4.7
	flat     bool // all structs and unions are laid out as if final
	byID     bool // members go by ID, and not by declaration
}

// valueFormat is that of a [Value], and of the input to a key hash (7.6.8).
var valueFormat = format{xcdr2: true, bigEndian: true, keysOnly: true, flat: true, byID: true}

func (d Dialect) sampleFormat(r Representation, bigEndian bool) format {
	return format{xcdr2: r == XCDR2, bigEndian: bigEndian, fastCDR: d == FastDDS2 || d == FastDDS3}
}

// keyFormat turns the format of a sample into that of its serialized key.
func (f format) keyFormat(flat bool) format {
	f.keysOnly, f.flat, f.byID = true, flat, flat
	return f
}

// hashFormat returns what the dialect hashes, for samples in a representation.
func (d Dialect) hashFormat(r Representation) format {
	f := d.sampleFormat(r, true).keyFormat(true)
	if f.fastCDR {
		f.xcdr2, f.byID = d == FastDDS3, d == FastDDS3
	}
	return f
}

// alignment returns what a primitive of that size is aligned to.
func (f format) alignment(size int) int {
	if f.xcdr2 {
		return min(size, 4)
	}
	return min(size, 8)
}

func (f format) extensibility(t *Type) extensibility {
	if f.flat {
		return final
	}
	return t.extensibility
}

// delimited reports whether a value begins with its size, the DHEADER (7.4.3.5.3).
func (f format) delimited(t *Type) bool {
	switch t.kind {
	case kindStruct, kindUnion:
		return f.xcdr2 && f.extensibility(t) != final
	case kindSequence, kindArray:
		return f.xcdr2 && !f.primitive(t.element)
	case kindMap:
		return f.xcdr2 && (!f.primitive(t.element) || !f.fastCDR && !f.primitive(t.index))
	default:
		return false
	}
}

func (f format) primitive(t *Type) bool {
	return t.kind <= kindChar16 && t.size > 0 || f.fastCDR && (t.kind == kindEnum || t.kind == kindBitmask)
}

// of returns the format of a value of a type, and of all inside it. Fast DDS 3
// flattens a key only as far as it consists of structs.
func (f format) of(t *Type) format {
	if f.fastCDR && f.xcdr2 && t.kind != kindStruct {
		f.flat, f.byID = false, false
	}
	return f
}

// charSize returns the bytes that each unit of a string's length stands for.
func (f format) charSize(t *Type) int {
	if t.kind == kindString16 && f.fastCDR {
		return 2
	}
	return 1
}

// padding returns the distance from offset to a multiple of a power of two.
func padding(offset, alignment int) int { return -offset & (alignment - 1) }
