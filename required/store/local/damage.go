package local

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"syscall"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
)

const (
	damageListed = 1000 // places that Damage lists
	damageLogged = 10   // places that the log names
)

// The causes of damage, beside errFrame and those of a sample's bytes.
var (
	errMissing = errors.New("it is missing")
	errShort   = errors.New("it is cut short")
	errAbsent  = errors.New("a sample is not where it is listed")
)

// Damage is a part of the store that cannot be read back as it was written.
type Damage struct {
	Place string `json:"place"` // such as "samples 5-9 of stream 00000000000000a1"
	Cause string `json:"cause"`
}

// String returns the place and the cause on one line.
func (d Damage) String() string { return d.Place + ": " + d.Cause }

// Damage returns the damage that the store has met since Open, up to 1,000 places.
func (s *Store) Damage() []Damage {
	s.damage.mu.Lock()
	defer s.damage.mu.Unlock()
	return slices.Clone(s.damage.list)
}

type damageList struct {
	log  *slog.Logger
	mu   sync.Mutex
	list []Damage
}

func (l *damageList) note(place string, cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.list) >= damageListed || slices.ContainsFunc(l.list, func(d Damage) bool { return d.Place == place }) {
		return
	}
	damage := Damage{Place: place, Cause: firstLine(cause)}
	if l.list = append(l.list, damage); len(l.list) <= damageLogged {
		l.log.Error("the store is damaged: stop the daemon and run 'ackd verify'", "place", place, "cause", damage.Cause)
	}
}

// isDamage reports whether an error will not go away. A disk that fails to read may
// yet recover, so only a lenient store gives up on it.
func (s *Store) isDamage(err error) bool {
	for _, cause := range [...]error{errFrame, errMissing, errShort, errAbsent, errFormat, layout.ErrMalformed, layout.ErrChecksum} {
		if errors.Is(err, cause) {
			return true
		}
	}
	_, old := errors.AsType[format1Error](err)
	return old || s.options.lenient && errors.Is(err, syscall.EIO)
}

// damaged deals with an error after which nobody can tell what is lost. It returns
// nil if that is damage and the store is lenient, which is then to go on.
func (s *Store) damaged(place string, cause error) error {
	if !s.isDamage(cause) {
		return cause
	}
	if s.damage.note(place, cause); s.options.lenient {
		return nil
	}
	return fmt.Errorf("%w: %s: %s", ErrDamaged, place, firstLine(cause))
}

func placeOf(span store.Span) string {
	if span.First == span.Last {
		return fmt.Sprintf("sample %d of stream %s", span.First, span.Stream)
	}
	return fmt.Sprintf("samples %s of stream %s", span.Range, span.Stream)
}

// firstLine leaves out the details that Pebble adds for its own developers.
func firstLine(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return line
}
