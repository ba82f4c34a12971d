package config

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"text/tabwriter"
	"time"

	"ackd/required"
	"ackd/rtps"
)

// Describe writes what the configuration means, for a person to read.
func (c Config) Describe(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, chosen := range c.chosen {
		fmt.Fprintf(w, "Using the %s.\n", printable(chosen))
	}
	if len(c.Allow) > 0 {
		fmt.Fprintf(w, "The daemon talks only to %s.\n", networks(c.Allow))
	}
	if c.Rules.Strict {
		fmt.Fprintln(w, "Every topic is strict.")
	}
	if keep := c.Rules.Keep; keep != (required.Keep{}) {
		period := func(d, otherwise time.Duration) string {
			switch d {
			case explicitZero:
				d = 0
			case 0:
				d = otherwise
			}
			return rtps.FormatDuration(d)
		}
		fmt.Fprintf(w, "Unverified samples are kept for %s, within %s. Those of a role that is left out are kept for %s.\n",
			period(keep.Unverified, required.DefaultKeepUnverified), size(cmp.Or(keep.MaxBytes, required.DefaultKeepBytes)),
			period(keep.MissingRole, required.DefaultKeepMissingRole))
	}
	if len(c.Rules.Topics) == 0 {
		fmt.Fprintln(w, "No topic or role is named. The daemon keeps only the data of TRANSIENT and PERSISTENT writers.")
	}
	for _, rule := range c.Rules.Topics {
		describeRule(w, rule)
	}
	if len(c.passedOver) > 0 {
		fmt.Fprintln(w, "\nPassed over:")
	}
	for _, r := range byLine(c.passedOver) {
		if c.severalFiles {
			fmt.Fprintf(w, "  %s:%d\t%s\n", r.File, r.Line, printable(r.Text))
		} else {
			fmt.Fprintf(w, "  line %d\t%s\n", r.Line, printable(r.Text))
		}
	}
	return w.Flush()
}

func describeRule(w io.Writer, rule required.TopicRule) {
	if rule.Name == "" {
		fmt.Fprintln(w, "\nEach topic on which the role has had a reliable reader")
	} else {
		fmt.Fprintf(w, "\nTopic %s\n", rule.Name)
	}
	row := func(label, text string) {
		if text != "" {
			fmt.Fprintf(w, "  %s\t%s\n", label, text)
		}
	}
	for _, r := range rule.Required {
		row("required", describeRole(r))
	}
	s := rule.Settings
	if s == nil {
		return
	}
	row("history", describeHistory(s.HistoryDepth))
	row("durability", describeDurability(s))
	row("limits", describeLimits(s.Limits))
	if s.Key != nil {
		row("leading members", strings.Join(s.Key.Members(), ", "))
	}
	row("strict", when(s.Strict, "sends a sample again rather than let it go unverified"))
	if s.CatchUpRate == required.Unpaced {
		row("catch-up", "as fast as the reader acknowledges")
	} else {
		row("catch-up", when(s.CatchUpRate > 0, fmt.Sprintf("%g samples a second", s.CatchUpRate)))
	}
	row("order", when(s.Order.BySource, clauses("by source timestamp",
		timed("writer tolerance ", s.Order.WriterTolerance), timed("reader tolerance ", s.Order.ReaderTolerance))))
	row("deadline", when(s.Deadline > 0, rtps.FormatDuration(s.Deadline)))
	row("lifespan", when(s.Lifespan > 0, rtps.FormatDuration(s.Lifespan)))
	row("at a hole", clauses(wait("earlier samples", s.Availability.DataWait), wait("writers", s.Availability.EndpointWait)))
	for _, group := range s.Availability.Groups {
		row("writer group", fmt.Sprintf("%s, quorum %d", group.Role, group.Quorum))
	}
	row("share", when(s.Share.Modulo > 0, fmt.Sprintf("samples whose number modulo %d is %d", s.Share.Modulo, s.Share.Remainder)))
	row("relay", when(len(s.Relay.From) > 0, clauses("from the daemons "+strings.Join(s.Relay.From, " "),
		when(s.Relay.Role != "", "in the role "+s.Relay.Role), when(s.Relay.Only, "and from no application"))))
	row("writer role", s.WriterRole)
}

func describeRole(r required.Requirement) string {
	var match []string
	for _, field := range selectorFields(&r.Match) {
		if *field.glob != "" {
			match = append(match, field.name+" "+*field.glob)
		}
	}
	return clauses(r.Role, fmt.Sprint("quorum ", r.Quorum),
		when(len(match) > 0, "also readers with "+strings.Join(match, " and ")),
		timed("rewind ", r.Rewind),
		when(len(r.Allow) > 0, "only from "+networks(r.Allow)))
}

func describeHistory(depth int) string {
	if depth == 0 {
		return "keep_all"
	}
	return fmt.Sprintf("keep_last %d of each instance", depth)
}

func describeDurability(s *required.Settings) string {
	kind := strings.ToLower(s.Durability.Kind.String())
	depth := s.Durability.WriterDepth
	if s.Durability.Kind == rtps.Volatile {
		kind = "as the writers ask"
	} else {
		depth = cmp.Or(depth, s.HistoryDepth)
	}
	return clauses(kind, when(depth > 0, fmt.Sprintf("late joiners get the last %d of each instance", depth)),
		when(s.Durability.Latch != "", "latch "+string(s.Durability.Latch)),
		timed("service_cleanup_delay ", s.Durability.CleanupDelay))
}

func describeLimits(l required.Limits) string {
	count := func(n int, what string) string { return when(n > 0, fmt.Sprint(n, " ", what)) }
	full := "blocks the publishers"
	if l.WhenFull == required.DropOldest {
		full = "drops the oldest samples"
	}
	return clauses(count(l.MaxSamples, "samples"), count(l.MaxInstances, "instances"),
		count(l.MaxSamplesPerInstance, "samples an instance"), size(cmp.Or(l.MaxBytes, required.DefaultMaxBytes)),
		when(l.ReplaceOldestInstance, "a new instance replaces the oldest")) + "; when full, " + full
}

// size is exact, so that a misread unit shows.
func size(bytes int64) string {
	for _, unit := range []struct {
		name  string
		bytes int64
	}{{"GB", 1e9}, {"GiB", 1 << 30}, {"MB", 1e6}, {"MiB", 1 << 20}, {"KiB", 1 << 10}} {
		if bytes%unit.bytes == 0 {
			return fmt.Sprint(bytes/unit.bytes, " ", unit.name)
		}
	}
	return fmt.Sprint(bytes, " bytes")
}

func timed(label string, d time.Duration) string {
	if d == explicitZero {
		return label + "0s"
	}
	return when(d > 0, label+rtps.FormatDuration(d))
}

func wait(what string, d *time.Duration) string {
	switch {
	case d == nil:
		return ""
	case *d == rtps.Infinite:
		return "waits without limit for " + what
	}
	return fmt.Sprintf("waits %v for %s", *d, what)
}

func networks(list []netip.Prefix) string { return strings.Trim(fmt.Sprint(list), "[]") }

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

// clauses joins those that are not empty.
func clauses(list ...string) string {
	joined := ""
	for _, clause := range list {
		joined += when(joined != "" && clause != "", ", ") + clause
	}
	return joined
}
