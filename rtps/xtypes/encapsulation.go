package xtypes

import "encoding/binary"

// headerSize is that of the encapsulation header in front of a payload (7.6.3.1.2).
const headerSize = 4

// An encapsulation is what that header says.
type encapsulation struct {
	representation Representation
	extensibility  extensibility // in XCDR1, final stands for appendable too
	bigEndian      bool
}

// The big-endian identifiers. Each little-endian one is 1 more.
const (
	idCDR           = 0x00
	idParameterCDR  = 0x02
	idCDR2          = 0x06
	idDelimitedCDR2 = 0x08
	idParameterCDR2 = 0x0a
	// The specification has these instead, which some stacks took up.
	idOtherCDR2          = 0x10
	idOtherParameterCDR2 = 0x12
	idOtherDelimitedCDR2 = 0x14
)

func encapsulationOf(payload []byte) (encapsulation, bool) {
	if len(payload) < headerSize {
		return encapsulation{}, false
	}
	id := binary.BigEndian.Uint16(payload)
	e := encapsulation{representation: XCDR2, bigEndian: id&1 == 0}
	switch id &^ 1 {
	case idCDR:
		e.representation = XCDR1
	case idParameterCDR:
		e.representation, e.extensibility = XCDR1, mutable
	case idCDR2, idOtherCDR2:
	case idDelimitedCDR2, idOtherDelimitedCDR2:
		e.extensibility = appendable
	case idParameterCDR2, idOtherParameterCDR2:
		e.extensibility = mutable
	default:
		return e, false
	}
	return e, true
}

// header returns the header of a payload that ends in so many bytes of padding.
func (e encapsulation) header(padding int) []byte {
	id := [2][3]byte{{idCDR, idCDR, idParameterCDR}, {idCDR2, idDelimitedCDR2, idParameterCDR2}}[e.representation][e.extensibility]
	if !e.bigEndian {
		id++
	}
	return []byte{0, id, 0, byte(padding)}
}
