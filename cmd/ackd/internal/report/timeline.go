package report

import "ackd/rtps"

// Timeline is one writer's sequence numbers against time, for drawing. Each
// series has at most a few hundred points, however long the capture. Times
// are seconds since Report.Start.
type Timeline struct {
	// Written is the highest number that the writer had sent or announced.
	Written []Point `json:"written"`
	// Readers has a line for each reader that acknowledged anything.
	Readers []ReaderLine `json:"readers"`
}

// Point is a step of a series: from T on, its value is SN.
type Point struct {
	T  float64             `json:"t"`
	SN rtps.SequenceNumber `json:"sn"`
}

// ReaderLine is one reader's part of a Timeline.
type ReaderLine struct {
	// GUID finds the reader in Writer.Readers.
	GUID rtps.GUID `json:"guid"`
	// Acked is the highest number that the reader had acknowledged.
	Acked []Point `json:"acked"`
	// Repairs marks samples that were sent to the reader again.
	Repairs []Point `json:"repairs"`
	// Absences is when the reader had not yet come, was silent, or had left.
	Absences []Span `json:"absences"`
}

// Span is a stretch of time.
type Span struct {
	From float64 `json:"from"`
	To   float64 `json:"to"`
}
