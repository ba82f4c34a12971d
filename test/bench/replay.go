//go:build linux

package main

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"ackd/capture"
	"ackd/test/internal/lab"
)

const recordedPackets = 1_000_000

// recording is a capture of a Cyclone writer and reader, from their discovery on.
type recording struct {
	path     string
	prefixes [][]byte // of the two participants
}

func (t *trial) record() *recording {
	if t.recording != nil {
		return t.recording
	}
	lab.NeedTools(t, "tcpdump")
	r := &recording{path: filepath.Join(t.scratch, "million.pcap")}
	robot, desk := t.hosts()
	tcpdump := robot.Start("tcpdump", "-i", "eth0", "-w", r.path, "-Z", "root", "-B", "262144", "-c", strconv.Itoa(recordedPackets), "udp")
	tcpdump.AwaitOutput("listening on")
	l := load{recordedPackets, 100}
	writer, reader := publisher(robot, lab.Cyclone, l), subscriber(desk, lab.Cyclone, l)
	writer.Meet(reader)
	publish(writer, l)
	t.wantArrived(reader, l.count)
	writer.Stop()
	if tcpdump.Wait() != 0 || !strings.Contains(tcpdump.Stderr(), "\n0 packets dropped by kernel") {
		t.Fatalf("the capture is not whole")
	}
	for _, guid := range []lab.GUID{writer.GUID(), reader.GUID()} {
		prefix, err := hex.DecodeString(string(guid[:24]))
		t.check(err)
		r.prefixes = append(r.prefixes, prefix)
	}
	t.recording = r
	return r
}

func replayOrTshark(t *trial, s side) []float64 {
	path := t.record().path
	if s == ackdSide {
		speed, _ := t.replay(path, 1)
		return []float64{speed}
	}
	lab.NeedTools(t, "tshark")
	tshark, elapsed := t.timed("tshark", "-n", "-r", path, "-Y", "rtps.sm.id == 0x06", "-T", "fields", "-e", "rtps.sm.seqNumber")
	if tshark.Stdout() == "" {
		t.Fatalf("tshark found no ACKNACK")
	}
	return []float64{recordedPackets / elapsed.Seconds()}
}

func replayGrowth(t *trial, s side) []float64 {
	copies := s.tenfold(1)
	path := t.repeat(t.record(), copies)
	defer os.Remove(path)
	speed, usage := t.replay(path, copies)
	return []float64{speed, megabytes(usage.PeakResident)}
}

// timed runs a program that must succeed.
func (t *trial) timed(name string, args ...string) (*lab.Process, time.Duration) {
	host, _ := t.hosts()
	began := time.Now()
	process := host.Start(name, args...)
	if status := process.Wait(); status != 0 {
		t.Fatalf("%s ended with status %d", name, status)
	}
	return process, time.Since(began)
}

// replay returns ackd's packets a second on a file with some copies of the recording.
func (t *trial) replay(path string, copies int) (float64, lab.Usage) {
	process, elapsed := t.timed(lab.Ackd(t), "replay", path, "--json")
	var report struct {
		Packets struct{ Frames int }
		Writers []struct {
			Readers []struct{ Received [][2]int }
		}
	}
	t.check(json.Unmarshal([]byte(process.Stdout()), &report))
	received := 0
	for _, writer := range report.Writers {
		for _, reader := range writer.Readers {
			for _, r := range reader.Received {
				received += r[1] - r[0] + 1
			}
		}
	}
	// Most packets are one sample each, which the reader acknowledged.
	packets := copies * recordedPackets
	if report.Packets.Frames != packets || received < packets/2 {
		t.Fatalf("of %d packets, ackd read %d, and found %d samples received", packets, report.Packets.Frames, received)
	}
	return float64(packets) / elapsed.Seconds(), process.Usage()
}

// repeat writes a capture in which the two applications run several times in
// turn, each time under new GUIDs. Recording so many packets would take minutes.
func (t *trial) repeat(r *recording, copies int) string {
	file, err := os.CreateTemp(t.scratch, "*.pcapng")
	t.check(err)
	out := capture.NewWriter(file)
	for run := range copies {
		t.check(r.copyTo(out, run))
	}
	t.check(errors.Join(out.Flush(), file.Sync(), file.Close()))
	return file.Name()
}

func (r *recording) copyTo(out *capture.Writer, run int) error {
	in, err := capture.Open(r.path)
	if err != nil {
		return err
	}
	defer in.Close()
	for {
		frame, err := in.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		frame.Time = frame.Time.Add(time.Duration(run) * 10 * time.Minute)
		for _, prefix := range r.prefixes {
			for rest := frame.Data; ; {
				i := bytes.Index(rest, prefix)
				if i < 0 {
					break
				}
				rest[i+len(prefix)-1] += byte(run)
				rest = rest[i+len(prefix):]
			}
		}
		if err := out.WriteFrame(frame); err != nil {
			return err
		}
	}
}
