package capture_test

import (
	"bytes"
	"testing"

	"ackd/capture"
	"ackd/test/formats"
)

func TestEveryFormGivesTheSameDatagrams(t *testing.T) {
	sent := traffic(100)
	for _, form := range append(formats.Forms(), formats.Clean) {
		t.Run(form.Name, func(t *testing.T) {
			got := readFiles(t, formats.Save(t, form.Files(sent)...)...)
			got.wantTraffic(t, form.Traffic(sent))
			got.wantWarnings(t)
			if want := uint64(len(form.Frames(sent))); got.stats.Frames != want || got.stats.Malformed+got.stats.Incomplete > 0 {
				t.Errorf("%+v, want %d frames and no fault", got.stats, want)
			}
		})
	}
}

func TestNoFormAllocatesPerFrame(t *testing.T) {
	sent := traffic(800)
	for _, form := range append(formats.Forms(), formats.Clean) {
		files := form.Files(sent)
		if len(files) > 1 {
			continue
		}
		r, err := capture.NewReader(bytes.NewReader(files[0]))
		if err != nil {
			t.Fatal(err)
		}
		var decoder capture.Decoder
		// The mean is rounded down, which forgives the buffers that are made once.
		allocations := testing.AllocsPerRun(len(sent)-1, func() {
			f, err := r.Next()
			if err != nil {
				t.Fatal(err)
			}
			decoder.Decode(f)
		})
		if allocations > 0 {
			t.Errorf("%s allocates %v times per frame", form.Name, allocations)
		}
	}
}

func BenchmarkReadAndDecode(b *testing.B) {
	sent := traffic(100_000)
	for _, form := range append(formats.Forms(), formats.Clean) {
		switch form.Name {
		case "clean", "pcapng", "gzip", "zstd", "ipv6", "vxlan", "ipv4-fragments":
		default:
			continue
		}
		b.Run(form.Name, func(b *testing.B) {
			file := form.Files(sent)[0]
			var decoder capture.Decoder
			for b.Loop() {
				r, err := capture.NewReader(bytes.NewReader(file))
				if err != nil {
					b.Fatal(err)
				}
				for f, err := r.Next(); err == nil; f, err = r.Next() {
					decoder.Decode(f)
				}
				r.Close()
			}
			b.ReportMetric(float64(decoder.Stats().Frames)/b.Elapsed().Seconds(), "frames/s")
		})
	}
}
