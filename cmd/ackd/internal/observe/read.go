package observe

import (
	"errors"
	"io"

	"ackd/ack"
	"ackd/capture"
)

// The size of a batch, which should stay in a processor's cache, and how many
// there are.
const (
	batchFrames = 1024
	batchBytes  = 256 << 10
	batches     = 4
)

// A step is a decoded frame. Its packet has only a time if the frame completed
// no datagram.
type step struct {
	packet  ack.Packet
	dropped uint64
	// before is how many frames came before it.
	before uint64
}

type batch struct {
	steps    []step
	payloads []byte
}

// Read takes all the frames of a capture. It gives what Frame would, sooner, as it
// reads and decodes on a second processor. It holds frames back in batches, so it
// does not suit a live pipe.
func (in *Input) Read(frames *capture.Reader) error {
	empty, full := make(chan *batch, batches), make(chan *batch, batches)
	for range batches {
		empty <- &batch{steps: make([]step, 0, batchFrames), payloads: make([]byte, 0, batchBytes+1<<16)}
	}
	var err error
	go func(decoder *capture.Decoder) {
		defer close(full)
		for err == nil {
			b := <-empty
			err = b.fill(decoder, frames)
			full <- b
		}
	}(in.decoder)
	for b := range full {
		for i := range b.steps {
			in.take(&b.steps[i])
		}
		empty <- b
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (b *batch) fill(decoder *capture.Decoder, frames *capture.Reader) error {
	b.steps, b.payloads = b.steps[:0], b.payloads[:0]
	for len(b.steps) < batchFrames && len(b.payloads) < batchBytes {
		f, err := frames.Next()
		if err != nil {
			return err
		}
		b.steps = b.steps[:len(b.steps)+1]
		s, start := &b.steps[len(b.steps)-1], len(b.payloads)
		s.decode(decoder, f)
		b.payloads = append(b.payloads, s.packet.Payload...)
		s.packet.Payload = b.payloads[start:len(b.payloads):len(b.payloads)]
	}
	return nil
}

func (s *step) decode(decoder *capture.Decoder, f *capture.Frame) {
	p := &s.packet
	p.Time, p.Payload, s.dropped = f.Time, nil, f.Dropped
	if f.Dropped > 0 {
		s.before = decoder.Stats().Frames
	}
	if len(f.Data) == 0 && f.Length == 0 { // a record of a loss, and no frame
		return
	}
	if d := decoder.Decode(f); d != nil {
		p.Frame, p.Payload, p.Length = d.Frame, d.Payload, d.Length
		p.Source, p.Destination = d.Source, d.Destination
	}
}
