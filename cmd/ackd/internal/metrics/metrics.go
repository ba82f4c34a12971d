// Package metrics writes a daemon's report in the Prometheus text format.
//
// No label names a GUID, an address or a process, so a restart of a peer or of
// the daemon adds no series.
package metrics

import (
	"io"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/common/expfmt"

	"ackd/cmd/ackd/internal/report"
)

// ContentType describes what Write writes.
const ContentType = "text/plain; version=0.0.4; charset=utf-8"

// Write writes the metrics of r, and those of this process.
func Write(w io.Writer, r *report.Report) error {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collector{r},
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		collectors.NewGoCollector(),
	)
	families, err := registry.Gather()
	if err != nil {
		return err
	}
	for _, family := range families {
		if _, err := expfmt.MetricFamilyToText(w, family); err != nil {
			return err
		}
	}
	return nil
}

// A collector turns one report into series.
type collector struct{ report *report.Report }

// Describe sends nothing, since which metrics there are depends on the report.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := series(out)
	if c.report.Daemon != nil {
		s.daemon(c.report.Daemon)
	}
	s.traffic(c.report)
	if c.report.Tap != nil {
		s.tap(c.report.Tap)
	}
	for i := range c.report.Topics {
		s.topic(&c.report.Topics[i])
	}
	s.findings(c.report.Findings)
}
