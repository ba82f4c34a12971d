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

// soakRole is a role whose reader comes and goes, as either vendor.
type soakRole struct {
	name   string
	on     path
	host   *lab.Host
	loss   int             // on its link, in percent
	reader *lab.Subscriber // nil while the role is absent
	got    lab.Numbers     // by its former readers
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
	r.reader.Wait()
	r.collect(t)
}

func (r *soakRole) collect(t *testing.T) {
	got := r.reader.Got()
	if r.on == brokeredPath {
		if !r.upset {
			wantNone(t, "repeated to one brokered reader", got.Repeats())
		}
		for i := range vendors {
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

const (
	soakSizes   = "--size=32,32,1000,32,9000"
	soakSpacing = 100_000_000 // between the numbers of the two writers
)

// Two writers stream while the daemon, the readers and their links fail at random.
// The daemon is always back within its lease, so each role must get every sample.
func TestSoak(t *testing.T) {
	l := newLab(t)
	l.Patience = 2 * time.Minute
	random := rand.New(rand.NewPCG(*soakSeed, 0))
	robot := l.Host("robot")
	ackd := robot.Daemon(requireLogger, requireAudit, serveBrokered, "--strict", "--lease=2m")
	roles := []*soakRole{{name: "logger", on: brokeredPath, host: l.Host("desk")}, {name: "audit", on: directPath, host: l.Host("rover")}}
	var writers []*lab.Publisher
	for i, vendor := range vendors {
		writer := publisher(robot, vendor, "--first", strconv.Itoa(i*soakSpacing+1), soakSizes, "--rate=25", eager)
		writer.Write(1)
		writer.Flush()
		writer.Stream()
		writers = append(writers, writer)
	}
	pause := func() { time.Sleep(time.Duration(random.Int64N(int64(2 * time.Second)))) }

	faults := 0
	for end := time.Now().Add(*soakFor); time.Now().Before(end) && !t.Failed(); faults++ {
		role, dice := roles[random.IntN(len(roles))], random.IntN(8)
		var fault string
		switch {
		case role.reader == nil && dice > 1:
			role.join(vendors[dice%2])
			fault = role.name + " joined"
		case dice == 0:
			ackd.Kill()
			pause()
			ackd.Start()
			fault = "ackd was killed"
		case dice == 1:
			ackd.StopWith(syscall.SIGUSR1)
			ackd.Start()
			fault = "ackd was restarted"
		case dice <= 4:
			signal := []syscall.Signal{syscall.SIGKILL, syscall.SIGKILL, syscall.SIGTERM}[dice-2]
			role.leave(t, signal)
			fault = role.name + " was " + signal.String()
		case dice == 5:
			role.host.Cut()
			pause()
			pause()
			pause()
			role.host.Heal()
			fault = role.name + " was cut off"
		default:
			role.loss = 10 * random.IntN(4)
			role.host.Loss(role.loss)
			fault = role.name + " has a loss of " + strconv.Itoa(role.loss) + "%"
		}
		for _, r := range roles {
			r.upset = r.reader != nil && (r.upset || dice == 0 || r.loss > 0 || r == role && dice == 5)
		}
		t.Log(time.Now().Format(time.TimeOnly), fault)
		pause()
	}

	for _, role := range roles {
		role.host.Loss(0)
		if role.reader == nil {
			role.join(lab.Cyclone)
		}
	}
	var all lab.Numbers
	for _, writer := range writers {
		writer.Pause()
		all = append(all, writer.Written()...)
	}
	for _, role := range roles {
		role.reader.AwaitSamples(all.Without(role.got))
	}
	state := ackd.AwaitTopic(topic, "all to be accepted and released", func(s lab.Topic) bool { return s.Accepted >= len(all) && s.Stored == 0 })
	if state.Accepted != len(all) || state.TotalLost() > 0 {
		t.Errorf("of %d samples, %d were accepted and %v lost", len(all), state.Accepted, state.Lost)
	}
	for _, role := range roles {
		role.collect(t)
		t.Logf("%s (%s) got all %d samples through %d events, with %d repeats", role.name, role.on, len(all), faults, len(role.got.Repeats()))
	}
}
