package config

import (
	"testing"
	"time"

	"ackd/required"
)

func TestLatchAndRewindAreRead(t *testing.T) {
	c := mustParse(t, topic("durability: {kind: persistent, latch: last-of-all}", "required: [{role: r, rewind: 1500ms}]"), "")
	rule := c.Rules.Topics[0]
	if latch, rewind := rule.Settings.Durability.Latch, rule.Required[0].Rewind; latch != required.LastOfAll || rewind != 1500*time.Millisecond {
		t.Errorf("the latch is %q and the rewind %v", latch, rewind)
	}
	wantParts(t, described(t, c), "latch last_of_all", "rewind 1.5s")
	wantFault(t, topic("durability: {latch: each}"), "", "f:3:", "per_publisher")
	wantFault(t, topic("required: [{role: r, rewind: infinite}]"), "", "f:3:", "up to 10m")
}
