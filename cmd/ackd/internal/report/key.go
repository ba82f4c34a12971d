package report

import (
	"fmt"
	"strings"
)

// A KeySource says how the daemon knows where a topic's key is.
type KeySource string

// The sources, in order of precedence.
const (
	// KeyConfigured is the topic's leading_members.
	KeyConfigured KeySource = "configuration"
	// KeyFromType is the type that a writer has told.
	KeyFromType KeySource = "type"
	// KeyFromOtherType is the type that another endpoint has told under the same name.
	KeyFromOtherType KeySource = "other-endpoint"
	// KeyFromHashes means that the key is not known, and only key hashes can tell instances apart.
	KeyFromHashes KeySource = "key-hash"
)

// Key describes the key of a keyed topic.
type Key struct {
	Source KeySource `json:"source"`
	// Type and Members are the names of the type and of its key members, as far as known.
	Type    string   `json:"type,omitempty"`
	Members []string `json:"members,omitempty"`
}

// String gives the members, and where they are known from.
func (k *Key) String() string {
	members := strings.Join(k.Members, ", ")
	switch k.Source {
	case KeyConfigured:
		return members + ", from leading_members"
	case KeyFromType:
		return fmt.Sprintf("%s, learnt from the writer's type %q", members, k.Type)
	case KeyFromOtherType:
		return fmt.Sprintf("%s, learnt from another endpoint's type %q", members, k.Type)
	default:
		return "not known, so instances go by the writers' key hashes"
	}
}
