package rtps

import (
	"bytes"
	"fmt"
	"iter"
	"strings"
)

// Limits on discovery data. Parsing fails with [ErrLimit] beyond them, and the
// Append methods expect their input to be within them.
const (
	// MaxNameLength bounds each name: of a topic, type, entity, role,
	// partition, host, process, domain tag or ROS 2 node.
	MaxNameLength = 1024
	// MaxListLength bounds each list of locators, partitions, representations
	// or data-sharing domains.
	MaxListLength = 256
	// MaxPartitionBytes bounds an endpoint's partition names together.
	MaxPartitionBytes = 8 << 10
	// MaxUserData bounds the USER_DATA of an entity.
	MaxUserData = 16 << 10
)

// A value is a cursor on one parameter of discovery data. It copies what it reads, and
// sets err at a limit.
type value struct {
	cursor
	err         error
	nanoseconds bool // durations have these in place of the fraction: see [ParticipantData.ParseEndpoint]
}

func (v *value) within(n, limit int, what string) bool {
	if n > limit {
		v.err = fmt.Errorf("%w: more than %d %s", ErrLimit, limit, what)
	}
	return n <= limit
}

// count is [cursor.length] with a limit.
func (v *value) count(size, limit int, what string) int {
	if n := v.length(size); v.within(n, limit, what) {
		return n
	}
	return 0
}

func (v *value) name() string {
	if s := v.text(); v.within(len(s), MaxNameLength, "bytes in a name") {
		return string(s)
	}
	return ""
}

func (v *value) userData() UserData {
	return append(UserData(nil), v.take(v.count(1, MaxUserData, "bytes of user data"))...)
}

func (v *value) addLocator(list *[]Locator) {
	if v.within(len(*list)+1, MaxListLength, "locators") {
		*list = append(*list, v.locator())
	}
}

// readParameters gives each entry of a payload's parameter list to read.
func readParameters(payload []byte, read func(parameterID, *value)) error {
	c, encoding := openPayload(payload)
	if encoding.form() != EncodingParameterCDR {
		return errEncapsulation
	}
	var v value
	for {
		id, entry, ok := c.parameter()
		if c.short {
			return errParameterList
		}
		if !ok {
			return nil
		}
		v = value{cursor: entry}
		if read(id, &v); v.short {
			v.err = errParameter
		}
		if v.err != nil {
			return fmt.Errorf("%w (parameter %#04x)", v.err, uint16(id))
		}
	}
}

// appendUnless appends a parameter unless it has its default value.
func appendUnless[T comparable](b []byte, id parameterID, appendValue func([]byte, T) []byte, v, byDefault T) []byte {
	if v == byDefault {
		return b
	}
	return appendParameter(b, id, appendValue, v)
}

// appendList appends one parameter that holds a sequence, unless it is empty.
func appendList[T any](b []byte, id parameterID, appendElement func([]byte, T) []byte, list []T) []byte {
	if len(list) == 0 {
		return b
	}
	start := len(b)
	b = le.AppendUint32(beginParameter(b, id), uint32(len(list)))
	for _, element := range list {
		b = appendElement(b, element)
	}
	return endParameter(b, start)
}

func appendLocators(b []byte, id parameterID, list []Locator) []byte {
	for _, l := range list {
		b = appendParameter(b, id, appendLocator, l)
	}
	return b
}

// UserData is the USER_DATA policy: bytes that an application attaches to an
// entity. By the convention of ROS 2 they are key=value pairs, each ended by a
// semicolon or a NUL.
type UserData []byte

// All yields the pairs in order, without blanks around keys and values. It
// passes over whatever is not a pair.
func (u UserData) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for pair := range bytes.FieldsFuncSeq(u, func(r rune) bool { return r == ';' || r == 0 }) {
			key, val, ok := strings.Cut(string(pair), "=")
			if key = strings.TrimSpace(key); ok && key != "" && !yield(key, strings.TrimSpace(val)) {
				return
			}
		}
	}
}

// Get returns the first value of a key, or "".
func (u UserData) Get(key string) string {
	for k, v := range u.All() {
		if k == key {
			return v
		}
	}
	return ""
}

func (u UserData) appendTo(b []byte) []byte {
	if len(u) == 0 {
		return b
	}
	return appendParameter(b, pidUserData, appendOctets, []byte(u))
}

// Goodbye returns the DATA by which a discovery writer says that a participant or an
// endpoint has left: a dispose and unregister of its instance. The caller fills in
// Reader, Writer and Sequence.
func Goodbye(entity GUID) Data {
	id := pidEndpointGUID
	if entity.Entity == EntityParticipant {
		id = pidParticipantGUID
	}
	// Fast DDS 2.9 goes by the key hash, and OpenDDS 3 by the serialized key, so both are
	// sent. See TestGoodbyesByKeyOrByHash.
	key := appendParameter(appendEncapsulation(nil, EncodingParameterCDR), id, appendGUID, entity)
	return Data{
		InlineQoS: InlineQoS{KeyHash: entity.Bytes(), HasKeyHash: true, Status: StatusDisposed | StatusUnregistered},
		Payload:   appendSentinel(key),
		Key:       true,
	}
}

// ParseGoodbye returns the entity that a discovery writer's DATA says has left.
// It reports false if m is no goodbye, or names nobody.
func ParseGoodbye(m Data) (GUID, bool) {
	if !m.InlineQoS.Status.Disposed() && !m.InlineQoS.Status.Unregistered() {
		return GUID{}, false
	}
	var entity GUID
	err := readParameters(m.Payload, func(id parameterID, v *value) {
		if id == pidEndpointGUID || (id == pidParticipantGUID || id == pidKeyHash) && entity.IsZero() {
			entity = v.guid()
		}
	})
	if err != nil || entity.IsZero() {
		entity = GUIDFromBytes(m.InlineQoS.KeyHash)
	}
	return entity, !entity.IsZero()
}
