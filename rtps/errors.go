package rtps

import (
	"errors"
	"fmt"
)

// Every error that comes of decoding wraps one of these.
var (
	// ErrNotRTPS means that a datagram belongs to some other protocol.
	ErrNotRTPS = errors.New("rtps: not an RTPS 2.x message")
	// ErrMalformed means that the bytes break the protocol's rules.
	ErrMalformed = errors.New("rtps: malformed")
	// ErrTruncated means that a capture's snap length cut off what was asked for.
	ErrTruncated = errors.New("rtps: cut short by the capture")
	// ErrLimit means that a list or string is longer than this package accepts.
	ErrLimit = errors.New("rtps: over a limit")
)

// These are made once, so that bad input costs no allocation either.
var (
	errOverrun       = malformed("submessage runs past the end of the datagram")
	errShort         = malformed("submessage too short for its fields")
	errWrongKind     = malformed("submessage is of another kind")
	errSequence      = malformed("sequence number out of range")
	errBitmap        = malformed("bitmap of more than 256 bits")
	errFragment      = malformed("fragment outside its sample")
	errDataAndKey    = malformed("DATA flagged as both data and key")
	errParameterList = malformed("parameter list without an end")
	errParameter     = malformed("parameter too short for its value")
	errEncapsulation = malformed("payload in an unexpected encoding")
)

func malformed(what string) error {
	return fmt.Errorf("%w: %s", ErrMalformed, what)
}
