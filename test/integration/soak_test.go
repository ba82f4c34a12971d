//go:build linux

package integration

import (
	"flag"
	"math/rand/v2"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

var (
	soakFor  = flag.Duration("soak", 15*time.Second, "how long TestSoak goes on making faults")
	soakSeed = flag.Uint64("seed", 1, "chooses the faults of TestSoak")
)

// soakRole is a role whose reader comes and goes, as any stack.
type soakRole struct {
	name string
	on   path
	host *lab.Host
	loss int // on its link, in percent
	// cutUntil is when its link comes back, while it is cut. Other faults go on meanwhile.
	cutUntil time.Time
	reader   *lab.Subscriber // nil while the role is absent
	got      lab.Numbers     // by its former readers
	// upset is set once its reader has lived through a crash of ackd, or may have
	// outlived its lease. What was on its way may then come again.
	upset bool
}

func (r *soakRole) join(vendor lab.Vendor) {
	r.reader = r.host.Subscriber(vendor, "--user-data=role="+r.name, r.on.option(), soakSizes, shortLease)
}

// leave ends the reader. A stack may acknowledge a sample just before its application
// prints it, which the verdict would take for a loss. So the link first fails in one
// direction: a killed reader has more than it acknowledged, and a stopped one says goodbye.
func (r *soakRole) leave(t *testing.T, signal syscall.Signal) {
	lose := r.host.Loss
	if signal == syscall.SIGKILL {
		lose = r.host.LossOut
	}
	lose(100)
	time.Sleep(300 * time.Millisecond)
	r.reader.Signal(signal)
	time.Sleep(time.Second)
	lose(0) // Cyclone DDS ends only once it gets a packet from itself
	r.loss = 0
	for deadline := time.Now().Add(20 * time.Second); !r.reader.Exited() && time.Now().Before(deadline); {
		time.Sleep(20 * time.Millisecond)
	}
	r.reader.Kill() // a Fast DDS 2.9 reader has been seen to hang as it ends
	r.collect(t)
}

func (r *soakRole) collect(t *testing.T) {
	got := r.reader.Got()
	if r.on == brokeredPath {
		if !r.upset {
			wantNone(t, "repeated to one brokered reader", got.Repeats())
		}
		for i := range soakWriters {
			seen := map[int]bool{}
			own := slices.DeleteFunc(slices.Clone(got), func(n int) bool {
				repeat := seen[n]
				seen[n] = true
				return repeat || n/soakSpacing != i
			})
			if !slices.IsSorted(own) {
				t.Errorf("a brokered reader got %v", own)
			}
		}
	}
	r.got, r.reader = append(r.got, got...), nil
}

// heal ends a cut whose time is up.
func (r *soakRole) heal(now time.Time) {
	if !r.cutUntil.IsZero() && now.After(r.cutUntil) {
		r.host.Heal()
		r.cutUntil = time.Time{}
	}
}

// soakWriters is each stack, and each family with either kind of history.
var soakWriters = []struct {
	vendor  lab.Vendor
	history string
}{{lab.Cyclone, "10"}, {lab.FastDDS, "all"}, {lab.Cyclone0105, "all"}, {lab.FastDDS3, "10"}}

const (
	// soakLease is the daemon's, and no other is longer.
	soakLease = 20 * time.Second

	soakSizes   = "--size=32,32,1000,32,9000"
	soakSpacing = 100_000_000 // between the numbers of the writers
)

// Four writers stream while the daemon, the readers and their links fail at random. The
// daemon has its default policies, and is always back within its lease. So each role's
// application must get every sample, but for those that a KEEP_LAST writer overwrote
// while the daemon was down.
func TestSoak(t *testing.T) {
	l := newLab(t)
	l.Patience = 2*time.Minute + *soakFor/4
	random := rand.New(rand.NewPCG(*soakSeed, 0))
	between := func(least, most time.Duration) time.Duration {
		return least + time.Duration(random.Int64N(int64(most-least)))
	}
	robot := l.Host("robot")
	ackd := robot.Daemon(requireLogger, requireAudit, serveBrokered, "--lease="+soakLease.String())
	roles := []*soakRole{{name: "logger", on: brokeredPath, host: l.Host("desk")}, {name: "audit", on: directPath, host: l.Host("rover")}}
	var writers []*lab.Publisher
	for i, w := range soakWriters {
		writer := publisher(robot, w.vendor, "--first", strconv.Itoa(i*soakSpacing+1), soakSizes, "--rate=15", "--history", w.history)
		writer.Write(1)
		writer.Flush()
		writers = append(writers, writer)
	}
	for _, writer := range writers {
		writer.Stream()
	}
	pause := func() { time.Sleep(between(0, 2*time.Second)) }

	faults, longCuts := 0, 0
	for end := time.Now().Add(*soakFor); time.Now().Before(end) && !t.Failed(); faults++ {
		role, dice := roles[random.IntN(len(roles))], random.IntN(12)
		fault := "nothing happened" // samples are let go unverified only in calm times
		switch {
		case role.reader == nil && dice > 1:
			vendor := soakWriters[random.IntN(len(soakWriters))].vendor
			role.join(vendor)
			fault = role.name + " joined as " + string(vendor)
		case dice == 0:
			ackd.Kill()
			pause()
			ackd.Start()
			fault = "ackd was killed"
		case dice == 1:
			ackd.StopWith(syscall.SIGUSR1)
			ackd.Start()
			fault = "ackd was restarted"
		case !role.cutUntil.IsZero(): // its reader is to live through the cut
		case dice <= 3:
			signal := []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM}[dice-2]
			role.leave(t, signal)
			fault = role.name + " was " + signal.String()
		case dice <= 6:
			length := between(300*time.Millisecond, 6*time.Second)
			if dice == 6 {
				length = between(soakLease+time.Second, 35*time.Second)
				longCuts++
			}
			role.host.Cut()
			role.cutUntil = time.Now().Add(length)
			fault = role.name + " was cut off for " + length.Round(time.Millisecond).String()
		case dice <= 8:
			role.loss = 10 * max(0, random.IntN(6)-2)
			role.host.Loss(role.loss)
			fault = role.name + " has a loss of " + strconv.Itoa(role.loss) + "%"
		}
		t.Log(time.Now().Format(time.TimeOnly), fault)
		for until := time.Now().Add(between(0, 6*time.Second)); ; time.Sleep(50 * time.Millisecond) {
			for _, r := range roles {
				r.upset = r.reader != nil && (r.upset || dice == 0 || r.loss > 0 || !r.cutUntil.IsZero())
				r.heal(time.Now())
			}
			if time.Now().After(until) {
				break
			}
		}
	}

	for _, role := range roles {
		role.host.Loss(0)
		role.host.Heal()
		if role.reader == nil {
			role.join(lab.Cyclone)
		}
	}
	owed, neverSeen := soakOwed(t, ackd, writers, roles[0])
	for _, role := range roles {
		role.reader.AwaitSamples(owed.Without(role.got))
		role.collect(t)
		t.Logf("%s (%s) got all %d samples, with %d repeats", role.name, role.on, len(owed), len(role.got.Repeats()))
	}
	t.Logf("%d events, of which %d were cuts longer than every lease; %d samples were never seen", faults, longCuts, neverSeen)
}

// soakOwed ends the streams, and returns the samples that the daemon took. The brokered
// role shows which those are, once it lacks no more than were never seen.
func soakOwed(t *testing.T, ackd *lab.Daemon, writers []*lab.Publisher, brokered *soakRole) (owed lab.Numbers, neverSeen int) {
	var all, keptWhole lab.Numbers
	for i, writer := range writers {
		writer.Pause()
		if all = append(all, writer.Written()...); soakWriters[i].history == "all" {
			keptWhole = append(keptWhole, writer.Written()...)
		}
	}
	state := ackd.AwaitTopic(topic, "all to be taken and none owed", func(s lab.Topic) bool {
		return s.Accepted+s.Lost["never_seen"] >= len(all) && s.Held == 0
	})
	neverSeen = state.Lost["never_seen"]
	if state.Accepted+neverSeen != len(all) || state.TotalLost() != neverSeen+state.Lost["unverified"] {
		t.Errorf("of %d samples, %d were accepted and %v lost", len(all), state.Accepted, state.Lost)
	}
	brokered.reader.AwaitSamples(keptWhole.Without(brokered.got))
	brokered.reader.Await("all that was accepted", func(events lab.Events) bool {
		owed = all.Within(slices.Concat(brokered.got, events.Of(lab.Sample).Numbers()))
		return len(owed) >= state.Accepted
	})
	return owed, neverSeen
}
