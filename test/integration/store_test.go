//go:build linux

package integration

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

// damageStore flips a bit in a stopped daemon's one segment.
func damageStore(t *testing.T, ackd *lab.Daemon, at func(segment []byte) int) {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(ackd.Data, "store", "*.segment")) // the pattern is good
	if len(paths) != 1 {
		t.Fatalf("the segments are %v", paths)
	}
	content, err := os.ReadFile(paths[0])
	if err == nil {
		content[at(content)] ^= 1
		err = os.WriteFile(paths[0], content, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// inPayload is the middle of the longest stretch without a zero byte, which is a sample's text.
func inPayload(segment []byte) int {
	text := slices.MaxFunc(bytes.Split(segment, []byte{0}), func(a, b []byte) int { return len(a) - len(b) })
	return bytes.Index(segment, text) + len(text)/2
}

// inHeader is in the header of the second commit.
func inHeader(segment []byte) int { return 8 + bytes.Index(segment[8:], segment[:8]) }

type audit struct {
	Samples int `json:"samples"`
	Lost    int `json:"lost"`
}

func verifyDamaged(t *testing.T, ackd *lab.Daemon) (found audit) {
	t.Helper()
	result := ackd.Run("verify", "--json")
	wantStatus(t, result, 1)
	if err := json.Unmarshal([]byte(result.Stdout), &found); err != nil {
		t.Fatal(err)
	}
	return found
}

func TestDamagedPayloadsAreCountedAndNeverDelivered(t *testing.T) {
	each(t, []string{"salvaged", "as-it-is"}, func(t *testing.T, how string) {
		const count = 100
		robot := newLab(t).Host("robot")
		ackd := robot.Daemon(forLogger...)
		publishAndLeave(robot, lab.Cyclone, count, "--size=2000", "--rate=500")
		wantMention(t, ackd.Run("verify").Stderr, "stop the daemon")
		ackd.Stop()
		wantMention(t, ackd.Must("verify"), "sound", "100 samples")

		damageStore(t, ackd, inPayload)
		found := verifyDamaged(t, ackd)
		if found.Lost != 1 || found.Samples+found.Lost != count {
			t.Fatalf("verify finds %+v", found)
		}
		if how == "salvaged" {
			wantMention(t, ackd.Must("verify", "--salvage"), "damaged", "saved")
			wantMention(t, ackd.Must("verify"), "sound")
		}
		ackd.Start()
		reader := robot.Subscriber(lab.Cyclone, asLogger, brokered, "--size=2000")
		reader.AwaitEvent(lab.Sample, found.Samples)
		if state := ackd.AwaitEmpty(topic); state.Lost["damaged"] != found.Lost || len(reader.Got()) != found.Samples {
			t.Errorf("of %+v, the reader got %d, and the losses are %v", found, len(reader.Got()), state.Lost)
		}
		if how != "salvaged" {
			wantMention(t, ackd.Log(), "damaged", "ackd verify", ".segment")
		}
	})
}

func TestDaemonRefusesADamagedLogUntilItIsSalvaged(t *testing.T) {
	robot := newLab(t).Host("robot")
	ackd := robot.Daemon(forLogger...)
	publishAndLeave(robot, lab.Cyclone, 40, "--size=2000")
	ackd.Kill()
	damageStore(t, ackd, inHeader)

	refusal := ackd.Run("run", "--interface=lo")
	wantStatus(t, refusal, 2)
	wantMention(t, refusal.Stderr, "damaged", ".segment", "ackd verify --salvage")
	found := verifyDamaged(t, ackd)
	ackd.Must("verify", "--salvage")
	if held := ackd.Start().Status().Topic(topic).Held; held != found.Samples || held < 25 {
		t.Errorf("%d samples are held, and verify found %+v", held, found)
	}
}

func TestStoreOfAStoppedDaemonCanBeListedExportedAndPurged(t *testing.T) {
	l := newLab(t)
	robot := l.Host("robot")
	ackd := robot.Daemon(forLogger...)
	publishAndLeave(robot, lab.Cyclone, 23, "--size=100,200000")
	ackd.Stop()
	wantMention(t, ackd.Must("held", "list"), topic, "23")
	wantMention(t, ackd.Must("held", "list", "other*"), "nothing")

	export := filepath.Join(l.TempDir(), "held.pcapng")
	ackd.Must("held", "export", export, "read*")
	wantStatus(t, ackd.Run("held", "export", export), 2) // it exists
	var replayed lab.Report
	if err := json.Unmarshal([]byte(robot.Ackd("replay", "--json", export).Stdout), &replayed); err != nil {
		t.Fatal(err)
	}
	if w := replayed.Writers; len(w) != 1 || w[0].Topic != topic || w[0].Type != "demo::Reading" || w[0].Last != 23 {
		t.Errorf("the export has the writers %+v", w)
	}
	lab.NeedTools(t, "tshark")
	if malformed := robot.Shell("tshark -r %s -Y '_ws.malformed || !rtps'", export); strings.TrimSpace(malformed) != "" {
		t.Errorf("Wireshark cannot read:\n%s", malformed)
	}

	wantStatus(t, ackd.Run("held", "purge", topic), 2)
	if asked := robot.Shell(`echo n | script -qc '%s held purge --data %s %s' /dev/null`, lab.Ackd(t), ackd.Data, topic); !strings.Contains(asked, "Nothing was purged") {
		t.Errorf("on a terminal, a purge that is declined says %q", asked)
	}
	wantMention(t, ackd.Must("held", "purge", "--yes", "*"), "23 samples")
	ackd.Start()
	ackd.AwaitLost(topic, "purged", 23)
}
