package capture_test

import (
	"bytes"
	"testing"

	"ackd/capture"
	"ackd/test/formats"
)

func FuzzCapture(f *testing.F) {
	for _, form := range formats.Forms() {
		if form.Name != "rotated" && form.Name != "rotated-within-fragments" {
			f.Add(form.Files(traffic(3))[0])
		}
	}
	f.Add(bytes.Join([][]byte{
		ng.Section(), ng.Interface(1, ng.Option(14, u64(1))), ng.Block(3, u32(4), u32(0)), ng.Block(2, u32(0, 0, 0, 4, 4, 0)),
		ng.Block(5, u32(0, 0, 0), ng.Option(5, u64(1))), ng.Packet(0, 0, frame, ng.Option(2, u32(1)), ng.Option(4, u64(1))),
	}, nil))
	f.Fuzz(func(t *testing.T, file []byte) {
		r, err := capture.NewReader(bytes.NewReader(file))
		if err != nil {
			return
		}
		defer r.Close()
		var decoder capture.Decoder
		for frame, err := r.Next(); err == nil; frame, err = r.Next() {
			if len(frame.Data) > frame.Length {
				t.Fatalf("a frame of %d bytes holds %d", frame.Length, len(frame.Data))
			}
			d := decoder.Decode(frame)
			if d != nil && (len(d.Payload) > d.Length || d.Length > 65535 || !d.Source.IsValid() || !d.Destination.IsValid()) {
				t.Fatalf("an impossible datagram: %+v", d)
			}
		}
		decoder.Flush()
		if s := decoder.Stats(); s.Datagrams+s.Malformed > s.Frames || s.Incomplete > s.Fragments {
			t.Fatalf("impossible counts: %+v", s)
		}
	})
}
