package rule_test

import (
	"testing"
	"time"

	"ackd/required/rule"
	"ackd/rtps"
)

func TestAnUpdateAtTheEndOfAPeriodIsInTime(t *testing.T) {
	for pause, want := range map[time.Duration]int64{-time.Hour: 0, time.Second: 0, time.Second + 1: 1, 3 * time.Second: 2} {
		if got := rule.DeadlinesMissed(pause, time.Second); got != want {
			t.Errorf("a pause of %v misses %d, want %d", pause, got, want)
		}
	}
}

func TestATimestampMayGoBackByTheTolerance(t *testing.T) {
	at := func(seconds int64) rtps.Time { return rtps.TimeOf(time.Unix(seconds, 0)) }
	for next, want := range map[int64]bool{11: true, 8: true, 7: false} {
		if raised, _, ok := rule.Monotonic(at(10), at(next), 2*time.Second); ok != want || raised != at(max(next, 10)) {
			t.Errorf("%d after 10: %v, %v", next, raised, ok)
		}
	}
}

func TestSupersedes(t *testing.T) {
	low, high := rtps.GUID{Entity: 1}, rtps.GUID{Entity: 3}
	old := rule.Version{Timestamp: 5, Writer: rtps.GUID{Entity: 2}, Strength: 5}
	for name, c := range map[string]struct {
		rule.Version
		exclusive, ownerLives, want bool
	}{
		"newer":                       {rule.Version{Timestamp: 6}, false, true, true},
		"older, though stronger":      {rule.Version{Timestamp: 4, Strength: 9}, false, true, false},
		"a tie, and a lower GUID":     {rule.Version{Timestamp: 5, Writer: low}, false, true, true},
		"a tie, and a higher GUID":    {rule.Version{Timestamp: 5, Writer: high}, false, true, false},
		"exclusive, and stronger":     {rule.Version{Timestamp: 4, Strength: 9}, true, true, true},
		"exclusive, and weaker":       {rule.Version{Timestamp: 6}, true, true, false},
		"weaker, with the owner gone": {rule.Version{Timestamp: 6}, true, false, true},
	} {
		if got := c.Supersedes(old, c.exclusive, c.ownerLives); got != c.want {
			t.Errorf("%s: %v", name, got)
		}
	}
}

func TestPaddingDoesNotChangeAChecksum(t *testing.T) {
	bare, padded, other := []byte{0, 1, 0, 0, 7}, []byte{0, 1, 0, 3, 7, 0, 0, 0}, []byte{0, 1, 0, 0, 8}
	if rule.Checksum(bare) != rule.Checksum(padded) || rule.Checksum(bare) == rule.Checksum(other) {
		t.Error("the checksum does not follow the content")
	}
}
