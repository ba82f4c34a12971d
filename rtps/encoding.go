package rtps

// An Encoding is the first two bytes of a payload, which say how the rest is
// serialized.
type Encoding uint16

// The little-endian encodings. Each big-endian one is 1 less.
const (
	EncodingCDR           Encoding = 0x0001 // XCDR1, final or appendable
	EncodingParameterCDR  Encoding = 0x0003 // XCDR1, mutable
	EncodingCDR2          Encoding = 0x0007 // XCDR2, final
	EncodingDelimitedCDR2 Encoding = 0x0009 // XCDR2, appendable
	EncodingParameterCDR2 Encoding = 0x000b // XCDR2, mutable

	// DDS-XTypes 1.3 gives these other numbers, which some stacks took up.
	encodingXTypesCDR2          Encoding = 0x0011
	encodingXTypesParameterCDR2 Encoding = 0x0013
	encodingXTypesDelimitedCDR2 Encoding = 0x0015
)

const encapsulationSize = 4

// EncodingOf returns the encoding of a payload, and false if it has no header.
func EncodingOf(payload []byte) (Encoding, bool) {
	if len(payload) < encapsulationSize {
		return 0, false
	}
	return Encoding(be.Uint16(payload)), true
}

// Representation returns what a writer of such payloads announces.
func (e Encoding) Representation() Representation {
	switch e.form() {
	case EncodingCDR2, EncodingDelimitedCDR2, EncodingParameterCDR2:
		return XCDR2
	default:
		return XCDR1
	}
}

func (e Encoding) bigEndian() bool { return e&1 == 0 }

// form returns the exported constant that e is a variant of.
func (e Encoding) form() Encoding {
	switch e | 1 {
	case encodingXTypesCDR2:
		return EncodingCDR2
	case encodingXTypesParameterCDR2:
		return EncodingParameterCDR2
	case encodingXTypesDelimitedCDR2:
		return EncodingDelimitedCDR2
	default:
		return e | 1
	}
}

// openPayload returns a cursor on what follows the header, from which CDR
// counts alignment. Without a header, the cursor is short.
func openPayload(payload []byte) (cursor, Encoding) {
	e, ok := EncodingOf(payload)
	if !ok {
		return cursor{short: true}, e
	}
	return cursor{buf: payload[encapsulationSize:], big: e.bigEndian()}, e
}

func appendEncapsulation(b []byte, e Encoding) []byte {
	return append(be.AppendUint16(b, uint16(e)), 0, 0)
}
