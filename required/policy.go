package required

import (
	"cmp"
	"math"
	"net/netip"
	"time"

	"ackd/rtps"
)

// Limits of a requirement.
const (
	MaxRoleLength = 255
	MaxQuorum     = maxMembers
)

// DefaultMaxBytes is a topic's byte budget unless its settings give another.
const DefaultMaxBytes = 1 << 30

// Unpaced is the catch-up rate that sends as fast as the reader acknowledges.
const Unpaced = math.MaxFloat64

// Requirement is a required subscription: a sample is held until Quorum members
// of Role have it.
type Requirement struct {
	Role   string
	Quorum int
	Match  Selector       // gives the role to readers that do not claim it themselves
	Allow  []netip.Prefix // if set, only readers in these networks may have the role
	// Rewind has a member's next reader sent again what the last one acknowledged within
	// that time before it left.
	Rewind time.Duration
	Origin string // where it was asked for, such as a file and line
}

// Settings are the policies of a topic. In each field, zero selects the default.
type Settings struct {
	Key         *rtps.KeyLayout // finds the instance of a sample that has no key hash
	Strict      bool            // send a sample again rather than let it go unverified
	CatchUpRate float64         // samples a second, or Unpaced

	Durability   Durability
	HistoryDepth int  // samples kept of each instance; zero keeps all
	KeepAll      bool // late joiners get every sample, whatever depth the writers ask for
	Limits       Limits
	Order        Order
	Deadline     time.Duration // the default is what the writers offer
	Lifespan     time.Duration // the default is each writer's own
	Availability Availability

	Share      Share
	Relay      Relay
	WriterRole string // the role that this daemon's writers announce, for another's Groups
}

// Keep says how long samples stay on disk once they are given up without proof that a
// role has them. In each field, zero selects the default, and less keeps nothing.
type Keep struct {
	Unverified time.Duration
	// MaxBytes bounds the unverified samples of all topics together.
	MaxBytes int64
	// MissingRole is for the samples of a role that the rules no longer name.
	MissingRole time.Duration
}

// The defaults of a Keep.
const (
	DefaultKeepUnverified  = time.Hour
	DefaultKeepBytes       = 1 << 30
	DefaultKeepMissingRole = 7 * 24 * time.Hour
)

func (k Keep) maxBytes() int64 { return max(0, cmp.Or(k.MaxBytes, DefaultKeepBytes)) }

func (k Keep) period(why keptFor) time.Duration {
	const century = 100 * 365 * 24 * time.Hour // stands for infinite, and can be added to a stamp
	period := cmp.Or(k.Unverified, DefaultKeepUnverified)
	if why == missingRole {
		period = cmp.Or(k.MissingRole, DefaultKeepMissingRole)
	}
	return min(max(0, period), century)
}

// Durability says what late joiners get.
type Durability struct {
	Kind         rtps.DurabilityKind // above volatile, samples are kept for late joiners
	WriterDepth  int                 // samples of each instance; the default is the history's
	CleanupDelay time.Duration       // how long a disposed instance is remembered
	Latch        Latch
}

// Latch says whose last samples a late joiner gets on a topic that has no key.
type Latch string

// The default is PerPublisher on a topic of ROS 2, and otherwise LastOfAll.
const (
	PerPublisher Latch = "per_publisher"
	LastOfAll    Latch = "last_of_all"
)

// Limits bound what a topic stores. A count of zero is unlimited.
type Limits struct {
	MaxSamples            int
	MaxInstances          int
	MaxSamplesPerInstance int
	MaxBytes              int64
	WhenFull              WhenFull
	ReplaceOldestInstance bool // a new instance takes the least recently updated one's slot
}

// WhenFull says what a topic does at one of its limits.
type WhenFull string

// A topic that was named blocks by default, and any other drops its oldest samples.
const (
	Block      WhenFull = "block"
	DropOldest WhenFull = "drop_oldest"
)

// The tolerances of an Order that states none.
const (
	DefaultWriterTolerance = 100 * time.Millisecond
	DefaultReaderTolerance = 30 * time.Second
)

// Order is the destination order, with its tolerances.
type Order struct {
	BySource        bool
	WriterTolerance time.Duration // default 100 ms
	ReaderTolerance time.Duration // default 30 s
}

// Availability says how long a sample waits for earlier ones of its source.
type Availability struct {
	// The waiting times may be rtps.Infinite. Nil is automatic: infinite under
	// GROUP presentation, and otherwise no wait.
	DataWait, EndpointWait *time.Duration
	Groups                 []WriterGroup
}

// WriterGroup is a number of writers of one role to wait for.
type WriterGroup struct {
	Role   string
	Quorum int
}

// Share keeps only the samples whose number leaves Remainder when divided by Modulo.
type Share struct {
	Modulo, Remainder int64
}

func (s Share) keeps(number rtps.SequenceNumber) bool {
	return s.Modulo == 0 || int64(number)%s.Modulo == s.Remainder
}

// among counts the kept numbers from first to last.
func (s Share) among(first, last rtps.SequenceNumber) int64 {
	if s.Modulo == 0 {
		return int64(last-first) + 1
	}
	upTo := func(n int64) int64 {
		if n < s.Remainder {
			return 0
		}
		return (n-s.Remainder)/s.Modulo + 1
	}
	return upTo(int64(last)) - upTo(int64(first)-1)
}

// Relay takes the output of other daemons as a source.
type Relay struct {
	From []string // globs of their names
	Role string   // the role that this daemon claims with them, and which they must require
	Only bool     // take nothing from the applications' own writers
}

// Takes reports whether the daemon of that name is a source.
func (r Relay) Takes(daemon string) bool {
	for _, pattern := range r.From {
		if rtps.MatchPattern(pattern, daemon) {
			return true
		}
	}
	return false
}
