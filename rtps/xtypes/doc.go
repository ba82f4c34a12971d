// Package xtypes reads the type descriptions of DDS-XTypes 1.3, to which its
// comments refer by section, and uses them to find a sample's key.
//
// An endpoint announces an [Information], which names its type by an [ID]. A
// [Request] asks its participant for the TypeObject of that ID, and each [Reply]
// goes into a [Library], until that can resolve the [Type] with all that it
// depends on. [KeyOf] then says where the key lies, and [Compare] whether a reader
// of one type can decode the samples of another.
//
// Types and samples come from the network. Whatever they hold, each call takes
// bounded time and memory, and fails with [ErrLimit] beyond the limits here.
package xtypes

import (
	"errors"
	"fmt"
)

// Limits on one type, with all that it depends on.
const (
	// MaxSize bounds the bytes of its TypeObjects.
	MaxSize = 256 << 10
	// MaxObjects bounds their number.
	MaxObjects = 1024
	// MaxMembers bounds the members of all its structs and unions, with inherited
	// ones counted again.
	MaxMembers = 16 << 10
	// MaxDepth bounds how deeply types nest, and the values of a recursive type.
	MaxDepth = 48
	// MaxKeyMembers bounds the members of its key, with those of nested structs.
	MaxKeyMembers = 256
	// MaxKeySize bounds the bytes of a serialized key.
	MaxKeySize = 1024
)

var (
	// ErrMalformed means that the bytes break the rules of XCDR or of their type.
	ErrMalformed = errors.New("malformed")
	// ErrLimit means that a type or a key is larger than this package accepts.
	ErrLimit = errors.New("over a limit")
	// ErrDigest means that a key cannot be had from its hash.
	ErrDigest = errors.New("the key hash is a digest")
)

// These are made once, so that a bad sample costs no allocation either.
var (
	errWrongShape = fmt.Errorf("%w: the payload does not fit its type", ErrMalformed)
	errKeySize    = overLimit(MaxKeySize, "bytes in a key")
	errDepth      = overLimit(MaxDepth, "levels of nesting")
	errSteps      = fmt.Errorf("%w: far more values than bytes", ErrLimit)
)

func overLimit(limit int, what string) error {
	return fmt.Errorf("%w: more than %d %s", ErrLimit, limit, what)
}
