package report

import "ackd/ack"

// A Cause says why some of a reader's samples are not proven.
type Cause string

// The causes. BeforeCapture, InFlight and Filtered are no fault of the reader's.
// Unacknowledged explains missing samples, and the others uncertain ones.
const (
	// BeforeCapture: written before the capture began.
	BeforeCapture Cause = "before_capture"
	// InFlight: on their way, or not yet due for an acknowledgment, when the capture
	// ended or one of the two said goodbye.
	InFlight Cause = "in_flight"
	// Filtered: left out by the writer, as the reader's filter asks.
	Filtered Cause = "filtered"
	// Undecodable: acknowledged, but malformed in a way that the reader's stack is
	// known to discard.
	Undecodable Cause = "undecodable"
	// Suspect: acknowledged when the reader was free to skip them, at its join or with
	// signs of loss on the wire.
	Suspect Cause = "suspect"
	// Unacknowledged: sent to a reader that stopped before it acknowledged them. They
	// count as missing, as nothing tells when it stopped, but it may have them.
	Unacknowledged Cause = "unacknowledged"
)

// Causes explain parts of a reader's uncertain and missing sets. An uncertain
// sample with no cause is one that the writer let the reader skip, with no sign
// that the reader did.
type Causes map[Cause]ack.Set

// of returns the samples that have one of some causes.
func (c Causes) of(causes ...Cause) (samples ack.Set) {
	for _, cause := range causes {
		samples.AddSet(c[cause])
	}
	return samples
}
