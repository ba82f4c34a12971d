package simulation

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"ackd/required"
	"ackd/rtps"
)

var days = flag.Int("days", 366, "how long TestLongChurnLeavesNothingBehind goes on")

const day = 24 * time.Hour

// churn is a site where each day brings new publishers, readers, addresses, topics and roles.
type churn struct {
	stage
	daemon  *daemon
	written int
	got     int // by the logger, which is sent each sample once
}

func (c *churn) publish(topic string, count int) {
	c.publishOnce(c.daemon.host, topic, c.written, c.written+count-1, c.chance(0.7))
	c.written += count
}

// visit has a logger come from a new address, and stay until nothing is owed to it.
func (c *churn) visit(topics ...string) {
	h := c.newHost()
	p := c.startProcess(h, oneOf(c.world, rtps.VendorCyclone, rtps.VendorFastDDS))
	var inboxes []*inbox
	for _, topic := range topics {
		inboxes = append(inboxes, p.listenAs(asLogger, topic))
	}
	p.listenAs(asLogger, fmt.Sprint("unpublished/", c.written))
	c.wait(2 * time.Second)
	for _, in := range inboxes {
		c.got += len(in.serials)
	}
	p.exit(c.chance(0.5))
	delete(c.hosts, h.address)
}

func (c *churn) override(role string, removed bool) {
	c.daemon.step(c.daemon.life, nil, func(now time.Time) {
		c.daemon.engine.Override(now, required.Override{Spec: required.Spec{Role: role, Topic: topic}, Removed: removed})
	})
}

func (c *churn) passDay(n int) {
	job, auditor := fmt.Sprint("job/", n), fmt.Sprint("auditor", n)
	c.override(auditor, false)
	for range 4 {
		c.publish(topic, 1+c.IntN(5))
	}
	c.publish(job, 3)
	p := c.startProcess(c.daemon.host, rtps.VendorFastDDS)
	p.listenAs("role="+auditor+";", topic)
	if c.visit(job); n%3 == 0 {
		c.visit(topic)
	}
	p.exit(true)
	c.override(auditor, true)
	c.wait(time.Second)
	c.leap(day)
	c.wait(2 * time.Second)
}

func TestLongChurnLeavesNothingBehind(t *testing.T) {
	for _, lifetime := range []int{7, *days / 2} {
		t.Run(fmt.Sprint("restarted every ", lifetime, " days"), func(t *testing.T) {
			s := newStage(t)
			c := &churn{stage: s, daemon: s.startDaemon("ackd", required.Settings{}, logger)}
			c.daemon.maxTopics = 32 // idle topics stay until their room is needed
			c.daemon.kill()
			c.daemon.start()
			var halves []footprint
			for n := 1; len(halves) < 2; n++ {
				switch c.passDay(n); {
				case n%(*days/2) == 0:
					c.visit(topic)
					f, _ := s.weigh(c.daemon)
					halves = append(halves, f)
				case n%lifetime == 0:
					c.daemon.kill()
					c.daemon.start()
				}
			}
			if c.got != c.written {
				t.Errorf("the logger got %d of %d samples", c.got, c.written)
			}
			first, second := halves[0], halves[1]
			t.Logf("%d samples; half way %+v, and at the end %+v", c.written, first, second)
			if flat := func(a, b int64) bool { return b <= a+a/10 }; !flat(first.memory, second.memory) || !flat(first.records, second.records) || !flat(first.startUp, second.startUp) {
				t.Error("the daemon has grown")
			}
		})
	}
}
