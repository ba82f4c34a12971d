package web

import (
	"reflect"
	"testing"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

func TestHistoryFollowsReports(t *testing.T) {
	var h history
	r := running("t")
	w := &r.Writers[0]
	for i, state := range []report.State{report.Live, report.Live, report.Silent, report.Silent, report.Live} {
		w.Last, w.Readers[0].State = rtps.SequenceNumber(10*(i+1)), state
		if state == report.Live {
			w.Readers[0].Received = numbers(1, w.Last)
		}
		at := start.Add(time.Duration(i) * 5 * time.Second)
		h.record(r, at)
		w.Last++
		h.record(r, at.Add(time.Millisecond)) // too soon to add a point
	}
	want := &report.Timeline{
		Written: []report.Point{{T: 0, SN: 10}, {T: 5, SN: 20}, {T: 10, SN: 30}, {T: 15, SN: 40}, {T: 20, SN: 50}},
		Readers: []report.ReaderLine{{
			GUID:     guid(2),
			Acked:    []report.Point{{T: 0, SN: 10}, {T: 5, SN: 20}, {T: 20, SN: 50}},
			Absences: []report.Span{{}, {From: 10, To: 20}},
		}},
	}
	if got := h.timelines(r).byWriter[w.GUID]; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestHistoryIsBounded(t *testing.T) {
	var h history
	r := running("t")
	w := &r.Writers[0]
	for i := range 3600 {
		w.Last, w.Readers[0].State = rtps.SequenceNumber(i+1), []report.State{report.Live, report.Silent}[i%2]
		h.record(r, start.Add(time.Duration(i)*time.Second))
	}
	past := h.timelines(r)
	if got := past.byWriter[w.GUID]; len(got.Written) != 601 || len(got.Readers[0].Absences) > 301 || past.span.From != 2999 {
		t.Errorf("%d points and %d absences in %v", len(got.Written), len(got.Readers[0].Absences), past.span)
	}

	r.Writers = make([]report.Writer, 2*maxHistories)
	for i := range r.Writers {
		r.Writers[i].GUID = guid(10 + i)
	}
	last := &r.Writers[len(r.Writers)-1]
	last.Required = w.Required
	h.record(r, start.Add(2*time.Hour))
	if len(h.series) != maxHistories || h.series[pair{writer: guid(1)}] != nil || h.series[pair{writer: last.GUID}] == nil {
		t.Errorf("%d series, or one of a writer that has left, or none of a required one", len(h.series))
	}
}
