package metrics

import (
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"ackd/cmd/ackd/internal/report"
)

// series receives the series of a report.
type series chan<- prometheus.Metric

func (s series) add(m metric, value float64, labels ...string) {
	for i, label := range labels {
		// Labels must be UTF-8, and two names must never share one: that would
		// fail the whole scrape. Hence a name's own backslashes are doubled.
		labels[i] = report.Safe(strings.ReplaceAll(label, `\`, `\\`))
	}
	s <- prometheus.MustNewConstMetric(m.desc, m.kind, value, labels...)
}

// addEach adds a series for each key of counts, which becomes the last label.
func (s series) addEach(m metric, counts map[string]int64, labels ...string) {
	for key, n := range counts {
		s.add(m, float64(n), append(slices.Clone(labels), key)...)
	}
}

func (s series) daemon(d *report.Daemon) {
	s.add(info, 1, d.Version, strconv.Itoa(d.Domain))
	s.add(ready, oneIf(d.Ready))
	s.add(room, float64(d.Room))
	s.add(participants, float64(d.Participants))
	buckets := make(map[float64]uint64, len(d.Sync.Buckets))
	for _, b := range d.Sync.Buckets {
		buckets[b.UpTo] = b.Count
	}
	s <- prometheus.MustNewConstHistogram(syncDuration, d.Sync.Count, d.Sync.Sum, buckets)
}

func (s series) traffic(r *report.Report) {
	s.add(packets, float64(r.Packets.RTPS))
	s.add(malformed, float64(r.Packets.Malformed))
	s.addEach(submessages, r.Submessages)
	s.addEach(refused, r.Refused)
}

func (s series) tap(t *report.Tap) {
	s.add(tapInfo, 1, t.Path)
	s.add(tapDropped, float64(t.Dropped))
	// An interface that was removed and made again is listed twice.
	type side struct{ name, direction string }
	sums := map[side]*report.KernelCounts{}
	for _, c := range t.Interfaces {
		key := side{c.Interface, c.Direction}
		if sums[key] == nil {
			sums[key] = &report.KernelCounts{Submessages: map[string]int64{}}
		}
		sums[key].Packets += c.Packets
		sums[key].Bytes += c.Bytes
		for kind, n := range c.Submessages {
			sums[key].Submessages[kind] += n
		}
	}
	for key, sum := range sums {
		s.add(kernelPackets, float64(sum.Packets), key.name, key.direction)
		s.add(kernelBytes, float64(sum.Bytes), key.name, key.direction)
		s.addEach(kernelSubmessages, sum.Submessages, key.name, key.direction)
	}
}

func (s series) topic(t *report.Topic) {
	s.add(topicInfo, 1, t.Name, t.ROSTopic, t.Durability, t.WhenFull)
	s.add(accepted, float64(t.Accepted), t.Name)
	s.addEach(lost, t.Lost, t.Name)
	s.addEach(rejected, t.Rejected, t.Name)
	s.add(deadlinesMissed, float64(t.DeadlinesMissed), t.Name)
	s.add(stored, float64(t.Stored), t.Name)
	s.add(storedBytes, float64(t.StoredBytes), t.Name)
	s.add(held, float64(t.Held), t.Name)
	s.add(heldBytes, float64(t.HeldBytes), t.Name)
	s.add(kept, float64(t.Kept), t.Name)
	s.add(keptBytes, float64(t.KeptBytes), t.Name)
	s.add(recovered, float64(t.Recovered), t.Name)
	s.add(oldestAge, t.OldestAge, t.Name)
	s.add(budget, float64(t.MaxBytes), t.Name)
	s.add(fill, t.Fill, t.Name)
	if t.FullIn > 0 {
		s.add(fullIn, t.FullIn, t.Name)
	}
	s.add(blocked, oneIf(t.Blocked != ""), t.Name)
	s.add(standby, oneIf(t.Standby), t.Name)
	for _, role := range t.Roles {
		s.add(quorum, float64(role.Quorum), t.Name, role.Name)
		s.add(present, float64(role.Present), t.Name, role.Name)
		s.add(roleHeld, float64(role.Held), t.Name, role.Name)
		s.add(roleHeldBytes, float64(role.HeldBytes), t.Name, role.Name)
		s.add(roleOldestAge, role.OldestAge, t.Name, role.Name)
	}
}

func (s series) findings(list []report.Finding) {
	type class struct {
		kind     report.Kind
		severity report.Severity
	}
	counts := map[class]float64{}
	for _, f := range list {
		counts[class{f.Kind, f.Severity}]++
	}
	for c, n := range counts {
		s.add(findings, n, string(c.kind), string(c.severity))
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
