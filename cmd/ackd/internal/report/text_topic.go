package report

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// writeTopics writes the head of a daemon's status: each topic, with its roles and their members.
func writeTopics(w io.Writer, topics []Topic) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for i := range topics {
		t := &topics[i]
		fmt.Fprintf(table, "%s: %s\n", Safe(cmp.Or(t.ROSTopic, t.Name)), t.summary())
		if t.Key != nil {
			fmt.Fprintf(table, "  key: %s\n", Safe(t.Key.String()))
		}
		for _, role := range t.Roles {
			fmt.Fprintf(table, "  role %s: %d of %d present, %s\n", Safe(role.Name), role.Present, role.Quorum, role.summary())
			for _, m := range role.Members {
				fmt.Fprintf(table, "    %s\t%s\t%s\tlacks %d%s\n", Safe(m.Name)+m.Reader.inDomain(), m.State, m.Path, m.Lag.Samples, m.PaceText())
			}
		}
		fmt.Fprintln(table)
	}
	_ = table.Flush() // the caller's writer keeps the error
}

func (t *Topic) summary() string {
	parts := []string{fmt.Sprintf("%d accepted, %d stored (%.0f%% full), %d held", t.Accepted, t.Stored, 100*t.Fill, t.Held)}
	for _, reason := range slices.Sorted(maps.Keys(t.Lost)) {
		if n := t.Lost[reason]; n > 0 && reason != Unverified {
			parts = append(parts, fmt.Sprintf("%d %s", n, strings.ReplaceAll(reason, "_", " ")))
		}
	}
	if n := t.Lost[Unverified]; n > 0 {
		parts = append(parts, fmt.Sprintf("%d unverified (no sign of loss)", n))
	}
	if t.Kept > 0 {
		parts = append(parts, fmt.Sprintf("%d kept on disk", t.Kept))
	}
	if t.Recovered > 0 {
		parts = append(parts, fmt.Sprintf("%d owed again", t.Recovered))
	}
	if t.Blocked != "" {
		parts = append(parts, "BLOCKED by "+t.Blocked)
	}
	if t.Standby {
		parts = append(parts, "delivered by another daemon")
	}
	return strings.Join(parts, ", ")
}

func (r Role) summary() string {
	if r.Held == 0 {
		return "nothing owed"
	}
	age := time.Duration(r.OldestAge * float64(time.Second)).Round(time.Second)
	return fmt.Sprintf("%d owed, the oldest for %s", r.Held, age)
}

// PaceText is a clause on the member's pace and the time left, or "" if it is not paced.
func (m Member) PaceText() string {
	switch {
	case m.Pace == 0:
		return ""
	case m.CatchUpIn == 0:
		return fmt.Sprintf(", paced at %.0f a second, which is not above the topic's rate", m.Pace)
	}
	left := time.Duration(math.Ceil(min(m.CatchUpIn, math.MaxInt32))) * time.Second
	return fmt.Sprintf(", paced at %.0f a second, %s left", m.Pace, left)
}
