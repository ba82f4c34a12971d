package pace

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"
)

const ms = time.Millisecond

// trial is a pacer, a link and an application, played out in steps of a fifth of a millisecond.
type trial struct {
	reader    Reader
	depth     int           // that the reader really has
	period    time.Duration // between the publisher's bursts
	burst     int           // samples in each; the default is 1
	backlog   int           // bursts published before the reader came
	spinsAt   time.Duration
	polls     bool // the application takes a whole history on a timer, not one sample after another
	roundTrip time.Duration
	loss      float64
	cutAt     time.Duration
	cutFor    time.Duration
	lasts     time.Duration
	seed      uint64
}

type outcome struct {
	overwritten, sent, behind int
	mostUnacknowledged        int
}

// inFlight is a sample on its way. A lost one is repaired a few round trips later.
type inFlight struct{ arrives, acknowledged time.Duration }

func (c trial) run() (o outcome) {
	const step = ms / 5
	var (
		start             = time.Unix(1000, 0)
		random            = rand.New(rand.NewPCG(c.seed, 0))
		burst             = max(c.burst, 1)
		service           = min(c.period/time.Duration(burst)*2/5, slowest) // 2.5 times the topic's rate
		flight            []inFlight
		delivered, queued int
		live              int
		nextTake          = c.spinsAt
	)
	p := Pacer{Reader: c.reader}
	p.Subscribed, p.Live = start, float64(burst)/c.period.Seconds()
	deliver := func() {
		if queued++; queued > c.depth {
			queued, o.overwritten = c.depth, o.overwritten+1
		}
	}
	afterCut := func(t time.Duration) time.Duration {
		if t >= c.cutAt && t < c.cutAt+c.cutFor {
			return c.cutAt + c.cutFor
		}
		return t
	}
	for t := time.Duration(0); t < c.lasts; t += step {
		now := start.Add(t)
		for ; live < int(t/c.period)*burst; live++ {
			if p.Direct {
				deliver()
			}
		}
		for ; delivered < len(flight) && flight[delivered].arrives <= t; delivered++ {
			deliver()
			flight[delivered].acknowledged = afterCut(t) + c.roundTrip/2
		}
		for ; delivered > 0 && flight[0].acknowledged <= t; delivered-- {
			flight = flight[1:]
		}
		p.Acknowledged(now, len(flight))

		switch {
		case t < nextTake:
		case c.polls:
			queued, nextTake = 0, t+service*time.Duration(c.depth)
		case queued > 0:
			queued, nextTake = queued-1, max(nextTake, t-step)+service
		}

		o.behind = c.backlog*burst - o.sent
		if !p.Direct {
			o.behind += live
		}
		for ; o.behind > 0; o.behind, o.sent = o.behind-1, o.sent+1 {
			var gap time.Duration
			if o.sent%burst == 0 {
				gap = c.period
			}
			if ok, _ := p.Admit(now, gap); !ok {
				break
			}
			arrives := t + c.roundTrip/2
			for random.Float64() < c.loss {
				arrives += 3 * c.roundTrip
			}
			flight = append(flight, inFlight{arrives: afterCut(arrives)})
			o.mostUnacknowledged = max(o.mostUnacknowledged, len(flight))
		}
	}
	return o
}

func (o outcome) wantWhole(t *testing.T) {
	t.Helper()
	if o.overwritten > 0 || o.behind > 5 {
		t.Errorf("%d samples were overwritten, and the reader is %d behind", o.overwritten, o.behind)
	}
}

func TestDepthOfTenIsNeverOverrunAndCatchesUp(t *testing.T) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 1))
		between := func(least, most time.Duration) time.Duration {
			return least + time.Duration(random.Int64N(int64(most-least)))
		}
		c := trial{
			reader: Reader{Depth: []int{1, 10}[seed%2]}, depth: 10, seed: seed,
			period: between(10*ms, 250*ms), polls: seed%4 >= 2, spinsAt: between(0, time.Second),
			roundTrip: between(ms, 10*ms), loss: 0.1 * random.Float64(),
			cutAt: between(0, 6*time.Second), cutFor: between(0, 3*time.Second), lasts: 25 * time.Second,
		}
		c.backlog = int(between(0, 4*time.Second) / c.period)
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			c.run().wantWhole(t)
		})
	}
}

func TestPace(t *testing.T) {
	ten := Reader{Depth: 10}
	for name, c := range map[string]struct {
		trial
		least, most int // samples sent in the 10 s after the start-up
	}{
		"twice the rate":             {trial{reader: ten, period: 100 * ms}, 200, 206},
		"five a second at least":     {trial{reader: ten, period: time.Hour}, 50, 56},
		"bursts keep their distance": {trial{reader: ten, period: time.Second, burst: 5}, 100, 110},
		"a stated rate":              {trial{reader: Reader{Depth: 10, Rate: 15}, period: 100 * ms}, 150, 156},
		"the publisher's share":      {trial{reader: Reader{Depth: 10, Direct: true}, period: 100 * ms}, 100, 112},
		"its share of a stated rate": {trial{reader: Reader{Depth: 10, Rate: 15, Direct: true}, period: 100 * ms}, 50, 54},
		"its share of five a second": {trial{reader: Reader{Depth: 10, Direct: true}, period: time.Second}, 27, 29},
	} {
		t.Run(name, func(t *testing.T) {
			c.depth, c.backlog, c.roundTrip, c.lasts = 10, 1000, ms, startUp+10*time.Second
			if o := c.run(); o.sent < c.least || o.sent > c.most || o.overwritten > 0 {
				t.Errorf("%d samples were sent and %d overwritten, want %d to %d and none", o.sent, o.overwritten, c.least, c.most)
			}
		})
	}
}

func TestOnlyAQuarterOfAHistoryIsUnacknowledged(t *testing.T) {
	for depth, want := range map[int]int{1: 1, 10: 2, 100: 25} {
		c := trial{reader: Reader{Depth: depth}, depth: depth, period: 20 * ms, roundTrip: ms, cutAt: 3 * time.Second, cutFor: time.Minute, lasts: 10 * time.Second}
		if got := c.run().mostUnacknowledged; got != want {
			t.Errorf("with a depth of %d, %d samples were unacknowledged, want %d", depth, got, want)
		}
	}
}

func TestFastTopicOnASlowLinkStillCatchesUp(t *testing.T) {
	c := trial{reader: Reader{Depth: 1}, depth: 10, period: ms, backlog: 1000, roundTrip: 40 * ms, lasts: 2 * time.Minute}
	if o := c.run(); o.behind > 40 {
		t.Errorf("the reader is %d behind, which is more than a round trip's samples", o.behind)
	}
}

func TestALinkThatIsSlowForAWhileOverrunsNoReader(t *testing.T) {
	c := trial{reader: Reader{Depth: 10}, depth: 10, period: 30 * ms, backlog: 1000, roundTrip: 400 * ms, loss: 0.2, lasts: 30 * time.Second}
	if o := c.run(); o.overwritten > 0 {
		t.Errorf("%d of %d samples were overwritten", o.overwritten, o.sent)
	}
}

func TestKeepAllIsHeldOnlyToAStatedRate(t *testing.T) {
	c := trial{reader: Reader{Rate: 1000, Direct: true}, depth: 1 << 20, period: 10 * ms, backlog: 5000, roundTrip: 100 * ms, lasts: time.Second}
	if o := c.run(); o.sent < 1000 || o.sent > 1005 {
		t.Errorf("%d samples were sent in a second, want 1000", o.sent)
	}
}

func TestNothingIsSentIntoThePublishersRepairAfterABreak(t *testing.T) {
	start := time.Unix(1000, 0)
	for name, c := range map[string]struct {
		reader Reader
		wait   time.Duration
	}{
		"direct":           {Reader{Depth: 10, Direct: true, Live: 20}, recovery},
		"brokered":         {Reader{Depth: 10, Live: 20}, 0},
		"nothing piled up": {Reader{Depth: 10, Direct: true, Live: 0.5}, 0},
	} {
		p := Pacer{Reader: c.reader}
		p.Heard(start)
		back := start.Add(2 * time.Second)
		p.Heard(back)
		if ok, retry := p.Admit(back, 50*ms); ok != (c.wait == 0) || !ok && retry.Sub(back) != c.wait {
			t.Errorf("%s: a sample is admitted: %t, or else after %v", name, ok, retry.Sub(back))
		}
	}
}

func TestLinkThatKeepsBreakingHoldsSamplesBackForAMinuteAtMost(t *testing.T) {
	p, start := Pacer{Reader: Reader{Depth: 10, Direct: true, Live: 20}}, time.Unix(1000, 0)
	p.Heard(start)
	for after := time.Second; after < time.Hour; after += time.Second {
		p.Heard(start.Add(after))
		if ok, _ := p.Admit(start.Add(after), 50*ms); ok {
			if after != 61*time.Second {
				t.Errorf("the first sample was admitted after %v", after)
			}
			return
		}
	}
	t.Error("no sample was admitted")
}
