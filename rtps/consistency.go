package rtps

import (
	"fmt"
	"time"
)

// The largest finite values that the policies take.
const (
	MaxSampleLimit   = 100_000_000
	MaxInstanceLimit = 1_000_000
	maxDeadline      = 365 * 24 * time.Hour
)

// An Inconsistency is a setting that is out of range or contradicts another.
type Inconsistency struct {
	// Rule is the name of the broken rule, such as "R2".
	Rule string
	// Setting is the one to look at first, as in "resource_limits.max_samples".
	Setting      string
	Problem, Fix string
}

// String gives the problem, the rule and the fix.
func (i Inconsistency) String() string {
	return fmt.Sprintf("%s (rule %s): %s", i.Problem, i.Rule, i.Fix)
}

// Check returns what is inconsistent within one endpoint's policies. If it is
// not known whether the type has a key, pass true, which asks less.
func (q QoS) Check(keyed bool) []Inconsistency {
	list := append(q.checkDeadline(), q.ResourceLimits.checkRanges()...)
	list = append(list, q.ResourceLimits.check(q.History, keyed)...)
	if q.Durability != Volatile && q.History.Kind == KeepLast && q.WriterDepth > q.History.Depth {
		list = append(list, Inconsistency{
			"U5", "durability.writer_depth",
			fmt.Sprintf("writer_depth %d is above the history depth %d", q.WriterDepth, q.History.Depth),
			fmt.Sprintf("lower it, or raise the history depth to %d", q.WriterDepth),
		})
	}
	return list
}

func (q QoS) checkDeadline() []Inconsistency {
	const setting = "deadline.period"
	switch {
	case q.Deadline == Infinite:
	case q.Deadline <= 0 || q.Deadline > maxDeadline:
		return []Inconsistency{{
			"D1", setting, fmt.Sprintf("the deadline period %v is out of range", q.Deadline),
			"give 1ns to one year, or infinite",
		}}
	case q.Deadline < q.MinimumSeparation:
		return []Inconsistency{{
			"D3", setting,
			fmt.Sprintf("the deadline period %v is below minimum_separation %s", q.Deadline, FormatDuration(q.MinimumSeparation)),
			"raise the period, or lower the separation",
		}}
	}
	return nil
}

func (r ResourceLimits) checkRanges() []Inconsistency {
	var list []Inconsistency
	check := func(name string, n, highest int) {
		if n < Unlimited || n > highest {
			list = append(list, Inconsistency{
				"R1", "resource_limits." + name, fmt.Sprintf("%s %d is out of range", name, n),
				fmt.Sprintf("give 1 to %d, or unlimited", highest),
			})
		}
	}
	check("max_samples", r.MaxSamples, MaxSampleLimit)
	check("max_instances", r.MaxInstances, MaxInstanceLimit)
	check("max_samples_per_instance", r.MaxSamplesPerInstance, MaxSampleLimit)
	return list
}

func (r ResourceLimits) check(h History, keyed bool) []Inconsistency {
	var list []Inconsistency
	atLeast := func(name string, limit int, what string, floor int64) {
		if limit > Unlimited && int64(limit) < floor {
			list = append(list, Inconsistency{
				"R2", "resource_limits." + name, fmt.Sprintf("%s %d is below %s, %d", name, limit, what, floor),
				fmt.Sprintf("raise it to %d, or lower %s", floor, what),
			})
		}
	}
	total, each := r.MaxSamples, r.MaxSamplesPerInstance
	if h.Kind == KeepLast {
		atLeast("max_samples_per_instance", each, "the history depth", int64(h.Depth))
	}
	switch {
	case each <= Unlimited:
		if h.Kind == KeepLast {
			atLeast("max_samples", total, "the history depth", int64(h.Depth))
		}
	case !keyed && total > each:
		list = append(list, Inconsistency{
			"R2", "resource_limits.max_samples",
			fmt.Sprintf("max_samples %d differs from max_samples_per_instance %d, for a type without a key", total, each),
			"make them equal",
		})
	case keyed && r.MaxInstances > 1:
		atLeast("max_samples", total, "max_samples_per_instance x max_instances", int64(each)*int64(r.MaxInstances))
	default:
		atLeast("max_samples", total, "max_samples_per_instance", int64(each))
	}
	return list
}

// CheckPair returns warnings about a writer and a reader that do match: so far,
// a time-based filter that makes the reader miss deadlines that the writer keeps.
func CheckPair(writer, reader QoS) []Inconsistency {
	if reader.Deadline == Infinite || reader.MinimumSeparation == 0 || writer.Deadline > reader.Deadline ||
		reader.Deadline-writer.Deadline >= reader.MinimumSeparation {
		return nil
	}
	return []Inconsistency{{
		"D4", "deadline.period",
		fmt.Sprintf("the reader's deadline period %v is below its minimum_separation %s plus the writer's period %v, "+
			"so it can miss deadlines that the writer keeps",
			reader.Deadline, FormatDuration(reader.MinimumSeparation), writer.Deadline),
		"raise the reader's period to at least that sum",
	}}
}
