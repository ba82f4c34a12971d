// Package tapping is what the commands that open a tap share: its flags, and its
// part of the report.
package tapping

import (
	"errors"

	"github.com/spf13/pflag"

	"ackd/capture"
	"ackd/cmd/ackd/internal/report"
	"ackd/ebpf"
	"ackd/rtps"
)

const mebibyte = 1 << 20

// Flags is the choices about a tap that are left to the user.
type Flags struct {
	path    ebpf.Path
	ringMiB uint16
}

// Register adds --tap and --tap-ring to a command's flags.
func (f *Flags) Register(flags *pflag.FlagSet) {
	flags.Var(&f.path, "tap", "how to see the traffic: auto, tcx, socket-filter or packet-socket")
	flags.Uint16Var(&f.ringMiB, "tap-ring", ebpf.DefaultRingSize/mebibyte, "room for packets that wait to be read, in `MiB`, up to 1024")
}

// Options returns those of a tap on the named interfaces and loopback, or with
// no names on all.
func (f *Flags) Options(interfaces ...string) ebpf.Options {
	return ebpf.Options{Interfaces: interfaces, Loopback: true, Path: f.path, RingSize: int(f.ringMiB) * mebibyte}
}

// Report returns the tap's part of a report. What keeps the tap from its best,
// or from counting, is in the reason.
func Report(tap *ebpf.Tap) *report.Tap {
	counters, err := tap.Counters()
	r := &report.Tap{Path: tap.Path().String(), Dropped: int64(counters.Lost)}
	if err := errors.Join(tap.Fallback(), errors.Join(counters.Unfollowed...), err); err != nil {
		r.Reason = err.Error()
	}
	for i := range counters.Interfaces {
		c := &counters.Interfaces[i]
		counts := report.KernelCounts{
			Interface: c.Interface, Direction: "in",
			Packets: int64(c.Packets), Bytes: int64(c.Bytes), Submessages: byName(c.Submessages[:]),
		}
		if c.Direction == capture.Outbound {
			counts.Direction = "out"
		}
		r.Interfaces = append(r.Interfaces, counts)
	}
	for _, w := range counters.Writers {
		r.Writers = append(r.Writers, report.KernelTraffic{
			GUID: rtps.GUIDFromBytes(w.GUID), Packets: int64(w.Packets), Bytes: int64(w.Bytes),
			Submessages: byName([]uint64{
				rtps.KindData: w.Data, rtps.KindDataFrag: w.DataFrags, rtps.KindGap: w.Gaps,
				rtps.KindHeartbeat: w.Heartbeats, rtps.KindHeartbeatFrag: w.HeartbeatFrags,
			}),
		})
	}
	return r
}

// byName names counts that are indexed by submessage id.
func byName(counts []uint64) map[string]int64 {
	names := make(map[string]int64)
	for id, n := range counts {
		if n > 0 {
			names[rtps.Kind(id).String()] += int64(n)
		}
	}
	return names
}
