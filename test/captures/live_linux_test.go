package captures

import (
	"fmt"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

// A trial is a publisher whose host is captured, and a desk for its readers.
type trial struct {
	writer *lab.Publisher
	reader *lab.Subscriber
	desk   *lab.Host
}

// Each scenario gives a reader the chance to acknowledge what it never got, in a way
// that the committed captures lack or have only by luck.
var scenarios = map[string]struct {
	writerOptions, readerOptions []string
	play                         func(trial)
}{
	"loss both ways with KEEP_LAST": {[]string{"--history", "8"}, nil, func(s trial) {
		s.desk.Loss(30)
		s.desk.LossOut(20)
		s.writer.AwaitMore(150)
	}},
	"fragments with KEEP_LAST": {[]string{"--size", "20,3000,70000", "--history", "3", "--rate", "30"}, nil, func(s trial) {
		s.desk.Loss(20)
		s.writer.AwaitMore(45)
	}},
	"siblings join under loss":         {nil, nil, siblings},
	"durable siblings join under loss": {append([]string{"--history", "4", "--keys", "3"}, durable...), durable, siblings},
	"cut off beyond the writer's lease": {[]string{"--lease", "1500"}, nil, func(s trial) {
		s.desk.Cut()
		s.writer.AwaitMore(250)
		s.desk.Heal()
		s.reader.AwaitMatch(s.writer.GUID())
	}},
}

var durable = []string{"--durability", "transient-local"}

func siblings(s trial) {
	s.desk.Loss(25)
	for range 6 {
		s.reader.Open("role=sibling")
		s.writer.AwaitMore(20)
	}
}

func TestNewCapturesYieldNoFalseClaim(t *testing.T) {
	vendors := []lab.Vendor{lab.Cyclone, lab.FastDDS}
	for name, scenario := range scenarios {
		for i := range 4 {
			writer, reader := vendors[i/2], vendors[i%2]
			t.Run(fmt.Sprintf("%s/%s to %s", name, writer, reader), func(t *testing.T) {
				t.Parallel()
				l := lab.New(t)
				robot, desk := l.Host("robot"), l.Host("desk")
				stop := robot.Capture("eth0")
				options := scenario.writerOptions
				if writer == lab.FastDDS {
					options = append([]string{"--heartbeat", "100"}, options...)
				}
				s := trial{robot.Publisher(writer, options...), desk.Subscriber(reader, scenario.readerOptions...), desk}
				s.writer.Meet(s.reader)
				s.writer.Stream()
				s.writer.AwaitMore(20)
				scenario.play(s)
				desk.Loss(0)
				desk.LossOut(0)
				s.writer.AwaitMore(30)
				s.writer.Pause()
				s.writer.Flush()
				file := stop()
				time.Sleep(200 * time.Millisecond) // a stack may acknowledge before its application takes
				s.reader.Stop()
				s.judge(t, reportOf(t, file))
			})
		}
	}
}

func (s trial) judge(t *testing.T, r lab.Report) {
	var total score
	samples := s.reader.Samples()
	for _, ready := range s.reader.Events().Of(lab.Ready) {
		total.add(t, "the capture", r.Writer(s.writer.GUID()), ready.GUID, samples.Reader(ready.Endpoint).Numbers())
	}
	if t.Logf("%+v", total); total.unproven >= total.received {
		t.Errorf("nothing is proven: %+v", total)
	}
}
