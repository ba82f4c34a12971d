//go:build linux

package integration

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"ackd/test/internal/lab"
)

func TestOnlyAllowedNetworksMayFeedATopicOrClaimARole(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk, other := l.Host("robot"), l.Host("desk"), l.Host("other")
		ackd := robot.Daemon(requireLogger, serveBrokered, "--allow="+robot.Addr.String()+"/32", "--allow="+desk.Addr.String()+"/32")
		stranger, claimant := other.Publisher(vendor.writer, "--first=101"), other.Subscriber(vendor.reader, asLogger, brokered)
		stranger.Stream()
		publishAndLeave(robot, vendor.writer, 20)
		wantStillHeld(t, ackd, 20)
		wantDelivered(t, ackd, desk.Subscriber(vendor.reader, asLogger, brokered), brokeredPath, lab.Span(1, 20))
		wantNone(t, "sent outside the allowed networks", claimant.Got())
	})
}

func TestRoleMayBeClaimedOnlyFromItsOwnNetworks(t *testing.T) {
	l := newLab(t)
	robot, desk, other := l.Host("robot"), l.Host("desk"), l.Host("other")
	ackd := configured(robot, []string{serveBrokered}, "required: [{role: logger, allow: ["+desk.Addr.String()+"/32]}]")
	publishAndLeave(robot, lab.Cyclone, 20)
	claimant := other.Subscriber(lab.FastDDS, asLogger, brokered)
	wantStillHeld(t, ackd, 20)
	wantDelivered(t, ackd, desk.Subscriber(lab.FastDDS, asLogger, brokered), brokeredPath, lab.Span(1, 20))
	wantNone(t, "sent to a claimant from elsewhere", claimant.Got())
}

func TestNoBacklogGoesToAReaderThatHasNotAnswered(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		ackd := robot.Daemon(forLogger...)
		publishAndLeave(robot, vendor, 20)
		desk.DropAckNacks()
		reader := desk.Subscriber(vendor, asLogger, brokered)
		reader.AwaitAckd()
		wantStillHeld(t, ackd, 20)
		wantNone(t, "sent before any answer", reader.Got())
		desk.LossOut(0)
		wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 20))
	})
}

func TestStoreAndSocketAreTheOwnersAlone(t *testing.T) {
	each(t, []string{"new", "existing"}, func(t *testing.T, folder string) {
		robot := newLab(t).Host("robot")
		ackd := robot.NewDaemon(requireLogger)
		if folder == "existing" {
			robot.Shell("mkdir -m 755 %s", ackd.Data)
		}
		ackd.Start()
		publishAndLeave(robot, lab.Cyclone, 5)

		err := filepath.WalkDir(ackd.Data, func(path string, entry fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			info, err := os.Lstat(path)
			switch {
			case err != nil:
				return err
			case info.Mode().Perm()&0o077 == 0 && entry.IsDir():
				return filepath.SkipDir // nobody else can reach what is in it
			case info.Mode().Perm()&0o077 != 0 && path != ackd.Data:
				t.Errorf("%s has mode %v", path, info.Mode())
			}
			return nil
		})
		if err != nil {
			t.Error(err)
		}
	})
}
