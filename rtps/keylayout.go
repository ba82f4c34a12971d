package rtps

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Limits on keys.
const (
	// MaxKeyMembers bounds the members of a [KeyLayout].
	MaxKeyMembers = 256
	// MaxKeySize bounds a serialized key. A longer one fails with [ErrLimit].
	MaxKeySize = 1024

	maxElements = 1 << 24 // of an array, or as a bound
)

// A KeyLayout says where the key lies in the samples of a final or appendable
// type. It is safe for concurrent use.
type KeyLayout struct {
	declared []string
	members  []member
	// hashAlignment is the most that a value is aligned to in the key hash.
	hashAlignment int
}

// A member is a run of elements: count of them, or as many as a length in front
// says. A string is a sequence of bytes that ends with a NUL.
type member struct {
	key      bool
	size     int  // of one element, or 0 where the elements are strings
	count    int  // for a sequence, its bound, or 0 if it has none
	sequence bool // a length comes first
}

// primitiveSizes has the names of IDL and of ROS 2 messages.
var primitiveSizes = map[string]int{
	"bool": 1, "boolean": 1, "byte": 1, "char": 1, "octet": 1, "int8": 1, "uint8": 1,
	"int16": 2, "uint16": 2, "short": 2, "unsigned short": 2,
	"int32": 4, "uint32": 4, "long": 4, "unsigned long": 4, "float": 4, "float32": 4,
	"int64": 8, "uint64": 8, "long long": 8, "unsigned long long": 8, "double": 8, "float64": 8,
}

var (
	keyPrefix    = regexp.MustCompile(`^(?:@?key )`)
	arrayType    = regexp.MustCompile(`^(.+?) ?\[ ?(\d+) ?\]$`)
	sequenceType = regexp.MustCompile(`^sequence ?< ?([^,]+?) ?(?:, ?(\d+) ?)?>$`)
	stringType   = regexp.MustCompile(`^string ?(?:< ?(\d+) ?>)?$`)
)

// ParseKeyLayout reads the members of a type, in order, up to its last key:
// for example "key uint32", "string", "key octet[16]".
//
// A member is a primitive type under its IDL or ROS 2 name, "enum", "string",
// "string<N>", or "T[N]", "sequence<T>" or "sequence<T, N>" of a primitive or of
// strings. For a nested final struct, list its members in its place.
func ParseKeyLayout(members []string) (*KeyLayout, error) {
	if len(members) > MaxKeyMembers {
		return nil, fmt.Errorf("%w: more than %d members", ErrLimit, MaxKeyMembers)
	}
	l := &KeyLayout{hashAlignment: xcdr2Alignment}
	end := 0
	for i, text := range members {
		text = strings.ToLower(strings.Join(strings.Fields(text), " "))
		m, err := parseMember(keyPrefix.ReplaceAllString(text, ""))
		if m.key = keyPrefix.MatchString(text); err == nil && m.key && m.size == 0 {
			err = errors.New("a collection of strings cannot be a key")
		}
		if err != nil {
			return nil, fmt.Errorf("member %d, %.60q: %w", i+1, text, err)
		}
		if m.key {
			end = i + 1
		}
		l.declared, l.members = append(l.declared, text), append(l.members, m)
	}
	if end == 0 {
		return nil, errors.New(`no member is a key: mark one, as in "key uint32"`)
	}
	l.members = l.members[:end]
	return l, nil
}

func parseMember(text string) (member, error) {
	if match := stringType.FindStringSubmatch(text); match != nil {
		bound, err := parseCount(match[1])
		if bound > 0 {
			bound++ // for the NUL
		}
		return member{size: 1, count: bound, sequence: true}, err
	}
	if text == "enum" {
		text = "int32"
	}
	m, element, count := member{}, text, "1"
	if match := sequenceType.FindStringSubmatch(text); match != nil {
		m.sequence, element, count = true, match[1], match[2]
	} else if match := arrayType.FindStringSubmatch(text); match != nil {
		element, count = match[1], match[2]
	}
	if m.size = primitiveSizes[element]; m.size == 0 && !stringType.MatchString(element) {
		return m, errors.New("unknown type: give one such as uint32, double, string, string<8>, octet[16] " +
			"or sequence<float>, without the member's name")
	}
	var err error
	m.count, err = parseCount(count)
	return m, err
}

// parseCount reads a length or a bound, and gives 0 for none.
func parseCount(digits string) (int, error) {
	if digits == "" {
		return 0, nil
	}
	n, err := strconv.Atoi(digits)
	if err != nil || n < 1 || n > maxElements {
		return 0, fmt.Errorf("a length must be 1 to %d", maxElements)
	}
	return n, nil
}

// Members returns the members as declared, in lower case.
func (l *KeyLayout) Members() []string { return slices.Clone(l.declared) }

// Classic returns the layout with key hashes as Fast DDS 2 makes them, and
// Cyclone DDS for XCDR1 data: before DDS-XTypes 1.3, 8-byte values were aligned
// to 8 in them. For most keys that makes no difference.
func (l *KeyLayout) Classic() *KeyLayout {
	classic := *l
	classic.hashAlignment = xcdr1Alignment
	return &classic
}

// Reversible reports whether every key fits 16 bytes, so that a key hash is the
// key itself and not a digest of it.
func (l *KeyLayout) Reversible() bool {
	size := 0
	for _, m := range l.members {
		if !m.key {
			continue
		}
		if m.sequence {
			size += padding(size, 4) + 4
		}
		size += padding(size, min(m.size, l.hashAlignment)) + m.size*m.count
		if m.count == 0 || size > len(KeyHash{}) {
			return false
		}
	}
	return true
}

// padding returns the distance from offset to a multiple of a power of two.
func padding(offset, alignment int) int { return -offset & (alignment - 1) }
