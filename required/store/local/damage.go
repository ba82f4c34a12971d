package local

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
)

const (
	damageListed = 1000 // places that Damage lists
	damageLogged = 10   // places that the log names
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

func (l *damageList) any() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.list) > 0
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

// isDamage reports whether one of Pebble's errors will not go away.
func isDamage(err error) bool {
	return pebble.IsCorruptionError(err) || errors.Is(err, fs.ErrNotExist) ||
		errors.Is(err, errChecksum) || errors.Is(err, errMissing)
}

// asDamage marks an error of opening Pebble, unless it is the operating system's.
func asDamage(err error) error {
	if _, system := errors.AsType[syscall.Errno](err); err != nil && (isDamage(err) || !system) {
		return fmt.Errorf("%w: %s", ErrDamaged, firstLine(err))
	}
	return err
}

// firstLine leaves out the details that Pebble adds for its own developers.
func firstLine(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return line
}
