package lab

import (
	"fmt"
	"strings"
	"time"
)

// GUID is 32 hex digits, as the peers and the report print it.
type GUID string

// IsAckd reports whether the GUID starts with vendor id 0.0, which is ackd's,
// and is not the unknown GUID.
func (g GUID) IsAckd() bool {
	return strings.HasPrefix(string(g), "0000") && strings.Trim(string(g), "0") != ""
}

// Kind is what an event is about. test/peers/README.md describes each.
type Kind string

// The kinds of event.
const (
	Ready           Kind = "ready"
	Closed          Kind = "closed"
	Matched         Kind = "matched"
	Offer           Kind = "offer"
	Wrote           Kind = "wrote"
	Blocked         Kind = "blocked"
	Paused          Kind = "paused"
	Acknowledged    Kind = "acknowledged"
	Sample          Kind = "sample"
	Disposed        Kind = "disposed"
	Unregistered    Kind = "unregistered"
	DeadlineMissed  Kind = "deadline-missed"
	IncompatibleQoS Kind = "incompatible-qos"
	Liveliness      Kind = "liveliness"
	Done            Kind = "done"
)

// Event is one line of a peer's output. Its kind decides which fields are set.
type Event struct {
	Kind     Kind    `json:"event"`
	Time     float64 `json:"time"` // seconds since 1970
	Endpoint int     `json:"endpoint"`
	// GUID is the endpoint's own when ready or closed, the other's when matched, and a sample's writer's.
	GUID GUID `json:"guid"`

	Current int `json:"current"` // endpoints matched, or writers alive
	Change  int `json:"change"`
	Total   int `json:"total"`
	Policy  int `json:"policy"`

	Reliability string `json:"reliability"` // that a publisher offers
	Durability  string `json:"durability"`

	N               int   `json:"n"`
	ID              int   `json:"id"`
	Size            int   `json:"size"`
	Salt            int   `json:"salt"`
	SourceTimestamp int64 `json:"source_timestamp"`
	Intact          bool  `json:"intact"`

	Wrote         int     `json:"wrote"`
	Received      int     `json:"received"`
	Unique        int     `json:"unique"`
	Duplicates    int     `json:"duplicates"`
	OutOfOrder    int     `json:"out_of_order"`
	Corrupt       int     `json:"corrupt"`
	First         float64 `json:"first"` // when the first sample was written or taken
	Last          float64 `json:"last"`
	LatencyMedian float64 `json:"latency_median"` // seconds
	LatencyP99    float64 `json:"latency_p99"`
}

// At is the event's time.
func (e Event) At() time.Time { return time.UnixMicro(int64(e.Time * 1e6)) }

// Events is a peer's events, oldest first.
type Events []Event

// Where keeps the events that pass the test.
func (es Events) Where(test func(Event) bool) Events {
	var kept Events
	for _, e := range es {
		if test(e) {
			kept = append(kept, e)
		}
	}
	return kept
}

// Of keeps the events of one kind.
func (es Events) Of(kind Kind) Events { return es.Where(func(e Event) bool { return e.Kind == kind }) }

// Reader keeps the events of one of a subscriber's readers, counted from 0.
func (es Events) Reader(endpoint int) Events {
	return es.Where(func(e Event) bool { return e.Endpoint == endpoint })
}

// FromAckd keeps the samples that ackd sent, and the matches with it.
func (es Events) FromAckd() Events { return es.Where(func(e Event) bool { return e.GUID.IsAckd() }) }

// Numbers is the n of each event.
func (es Events) Numbers() Numbers { return es.collect(func(e Event) int { return e.N }) }

// IDs is the key of each event.
func (es Events) IDs() Numbers { return es.collect(func(e Event) int { return e.ID }) }

func (es Events) collect(field func(Event) int) Numbers {
	var ns Numbers
	for _, e := range es {
		ns = append(ns, field(e))
	}
	return ns
}

// String gives a line to each event, but only one to a run of samples from one writer.
func (es Events) String() string {
	var text strings.Builder
	for len(es) > 0 {
		e, run := es[0], 1
		var detail string
		switch e.Kind {
		case Sample, Wrote:
			for run < len(es) && es[run].Kind == e.Kind && es[run].GUID == e.GUID && es[run].Endpoint == e.Endpoint {
				run++
			}
			detail = fmt.Sprintf("%v in %.2fs", es[:run].Numbers(), es[run-1].Time-e.Time)
		case Matched, Liveliness:
			detail = fmt.Sprintf("%+d, now %d", e.Change, e.Current)
		case Disposed, Unregistered:
			detail = fmt.Sprint("id ", e.ID)
		case IncompatibleQoS:
			detail = fmt.Sprint("policy ", e.Policy)
		}
		fmt.Fprintf(&text, "%s #%d %s %s %s\n", e.At().Format("15:04:05.000"), e.Endpoint, e.Kind, detail, e.GUID)
		es = es[run:]
	}
	return text.String()
}
