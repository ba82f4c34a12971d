package xtypes

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
)

// maxDeclared bounds a length or a bound in a declaration.
const maxDeclared = 1 << 24

// declaredKinds has the names of IDL and of ROS 2 messages.
var declaredKinds = map[string]kind{
	"bool": kindBoolean, "boolean": kindBoolean, "byte": kindByte, "octet": kindByte, "char": kindChar8,
	"int8": kindInt8, "uint8": kindUint8,
	"int16": kindInt16, "short": kindInt16, "uint16": kindUint16, "unsigned short": kindUint16,
	"int32": kindInt32, "long": kindInt32, "uint32": kindUint32, "unsigned long": kindUint32,
	"int64": kindInt64, "long long": kindInt64, "uint64": kindUint64, "unsigned long long": kindUint64,
	"float": kindFloat32, "float32": kindFloat32, "double": kindFloat64, "float64": kindFloat64,
}

var (
	keyPrefix    = regexp.MustCompile(`^(?:@?key )`)
	arrayType    = regexp.MustCompile(`^(.+?) ?\[ ?(\d+) ?\]$`)
	sequenceType = regexp.MustCompile(`^sequence ?< ?([^,]+?) ?(?:, ?(\d+) ?)?>$`)
	stringType   = regexp.MustCompile(`^string ?(?:< ?(\d+) ?>)?$`)
)

// Declare returns the key of a final or appendable struct, from its members up to
// the last key. They are given as rtps.ParseKeyLayout describes, in lower case and
// with single blanks, and are named member1, member2 and so on.
func Declare(members []string) (*Key, error) {
	t := &Type{kind: kindStruct}
	for i, text := range members {
		m := &member{id: uint32(i), name: fmt.Sprint("member", i+1), key: keyPrefix.MatchString(text)}
		var err error
		if m.typ, err = declareMember(keyPrefix.ReplaceAllString(text, "")); err == nil && m.key && m.typ.element != nil && m.typ.element.size == 0 {
			err = errors.New("a collection of strings cannot be a key")
		}
		if err != nil {
			return nil, fmt.Errorf("member %d, %.60q: %w", i+1, text, err)
		}
		t.members = append(t.members, m)
	}
	if t.findKeys(); !t.keyed {
		return nil, errors.New(`no member is a key: mark one, as in "key uint32"`)
	}
	return KeyOf(t)
}

func declareMember(text string) (t *Type, err error) {
	if text == "enum" {
		return primitives[kindInt32], nil
	}
	t = &Type{kind: kindSequence}
	match := sequenceType.FindStringSubmatch(text)
	if match == nil {
		t.kind, match = kindArray, arrayType.FindStringSubmatch(text)
	}
	if match == nil {
		return declareElement(text)
	}
	if t.element, err = declareElement(match[1]); err != nil {
		return nil, err
	}
	t.bound, err = declareBound(match[2])
	return t, err
}

func declareElement(text string) (*Type, error) {
	if match := stringType.FindStringSubmatch(text); match != nil {
		bound, err := declareBound(match[1])
		return &Type{kind: kindString8, bound: bound}, err
	}
	if t := primitives[declaredKinds[text]]; t != nil {
		return t, nil
	}
	return nil, errors.New("unknown type: give one such as uint32, double, string, string<8>, octet[16] " +
		"or sequence<float>, without the member's name")
}

// declareBound reads a length or a bound, and gives 0 for none.
func declareBound(digits string) (int, error) {
	if digits == "" {
		return 0, nil
	}
	n, err := strconv.Atoi(digits)
	if err != nil || n < 1 || n > maxDeclared {
		return 0, fmt.Errorf("a length must be 1 to %d", maxDeclared)
	}
	return n, nil
}
