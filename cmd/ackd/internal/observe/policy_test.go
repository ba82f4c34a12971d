package observe

import (
	"testing"
	"time"

	"ackd/required"
	"ackd/rtps"
	"ackd/test/traffic"
)

func deadline(period time.Duration) traffic.Option {
	return traffic.QoS(func(q *rtps.QoS) { q.Deadline = period })
}

var bySource = traffic.QoS(func(q *rtps.QoS) { q.DestinationOrder = rtps.BySourceTimestamp })

// A stream numbers a writer's samples, which its reader acknowledges.
type stream struct {
	*scene
	w    *traffic.Writer
	r    *traffic.Reader
	last sn
}

func (s *scene) stream(options ...traffic.Option) *stream {
	w, r := s.pair(options...)
	return &stream{scene: s, w: w, r: r}
}

// write sends a sample of an instance, from a clock that is off by skew.
func (s *stream) write(key byte, skew time.Duration, status rtps.StatusInfo) {
	s.last++
	m := s.w.Sample(s.last)
	m.InlineQoS = rtps.InlineQoS{KeyHash: rtps.KeyHash{key}, HasKeyHash: true, Status: status}
	s.w.Participant.Send(s.r.Participant, traffic.Timestamp(s.Now.Add(skew)), m)
	s.r.Ack(s.w, s.last+1)
}

func TestD1MissesAreCountedPerInstanceOnBothSides(t *testing.T) {
	s := requiring(t).stream(deadline(100 * time.Millisecond))
	s.reader(s.w, 3, deadline(time.Second))
	s.write(2, 0, 0)
	s.write(3, 0, 0)
	s.write(3, 0, rtps.StatusDisposed)
	for range 7 {
		s.Wait(50 * time.Millisecond)
		s.write(1, 0, 0)
	}
	s.wantFindings("deadline-missed: 3 times (instance 02000000000000000000000000000000: 3)", "deadline-missed: requests an update every 100ms")
}

func TestD1AConfiguredPeriodAndKeyApply(t *testing.T) {
	key, err := rtps.ParseKeyLayout([]string{"key uint8"})
	if err != nil {
		t.Fatal(err)
	}
	s := configured(t, required.Settings{Deadline: time.Second, Key: key})
	w, r := s.pair()
	for i, id := range []byte{7, 1, 1, 7, 1} {
		s.Wait(400 * time.Millisecond)
		w.Salt = id
		w.Deliver(r, sn(i+1), sn(i+1))
	}
	s.wantFindings("deadline-missed: once (instance member1=7: 1)")
}

func TestD1SamplesThatWereNotSeenAreNoMiss(t *testing.T) {
	s := requiring(t).stream(deadline(100 * time.Millisecond))
	s.write(1, 0, 0)
	s.Wait(time.Second)
	s.last += 20
	s.write(1, 0, 0)
	s.r.Leave()
	s.Wait(time.Second)
	s.w.Participant.Announce()
	s.wantFindings()
}

func TestD2D3D4(t *testing.T) {
	for finding, reader := range map[string][2]time.Duration{
		"incompatible-qos: deadline: the writer offers 1s, the reader requests 500ms": {time.Second / 2, 0},
		"inconsistent-qos: rule D4": {2 * time.Second, 1500 * time.Millisecond},
	} {
		s := requiring(t)
		s.Join(cyclone, 1).Writer("t", deadline(time.Second))
		s.Join(cyclone, 2).Reader("t", traffic.QoS(func(q *rtps.QoS) { q.Deadline, q.MinimumSeparation = reader[0], reader[1] }))
		s.wantFindings(finding)
	}
	s := requiring(t)
	s.Join(cyclone, 2).Reader("t", traffic.QoS(func(q *rtps.QoS) { q.Deadline, q.MinimumSeparation = time.Second, time.Minute }))
	s.wantFindings("inconsistent-qos: rule D3")
}

func TestU1O1EachPairIsMatchedByItself(t *testing.T) {
	s := requiring(t)
	durable := traffic.QoS(func(q *rtps.QoS) { q.Durability = rtps.TransientLocal })
	host := s.Join(cyclone, 1)
	host.Writer("t", durable, bySource)
	host.Writer("t", durable)
	host.Writer("t", bySource)
	host.Writer("t", traffic.QoS(func(q *rtps.QoS) { q.Partitions = []string{"apart"} }))
	s.Join(cyclone, 2).Reader("t", durable, bySource)
	s.wantFindings(
		"incompatible-qos: destination_order: the writer offers BY_RECEPTION_TIMESTAMP, the reader requests BY_SOURCE_TIMESTAMP",
		"incompatible-qos: durability: the writer offers VOLATILE, the reader requests TRANSIENT_LOCAL")
}

func TestO3O4TimestampsPastATolerance(t *testing.T) {
	s := requiring(t).stream(bySource)
	for _, skew := range []time.Duration{0, -50 * time.Millisecond, -time.Second, time.Minute, 0} {
		s.write(1, skew, 0)
	}
	s.wantFindings("source-order: 1 sample (3) dated up to 1s before", "source-order: 1 sample (4) dated up to 1m0s away")
}

func TestO2AnOlderSampleFromASecondWriter(t *testing.T) {
	a := configured(t, required.Settings{Order: required.Order{BySource: true}}).stream()
	b := &stream{scene: a.scene, w: a.Join(fastDDS, 3).Writer("t"), r: a.r}
	a.write(1, 0, 0)
	b.write(2, -time.Second, 0)
	b.write(1, -time.Second, 0)
	a.wantFindings("source-order: 1 sample (2) dated up to 1s before another writer's")
}

func TestO5OnlyLiveSamplesOfATopicOrderedBySourceAreChecked(t *testing.T) {
	byReception := requiring(t).stream()
	history := requiring(t).stream(bySource, traffic.QoS(func(q *rtps.QoS) { q.Durability = rtps.TransientLocal }))
	for _, s := range []*stream{byReception, history} {
		s.write(1, -time.Hour, 0)
		s.wantFindings()
	}
}
