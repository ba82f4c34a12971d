package observe

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/when"
	"ackd/required"
	"ackd/rtps"
)

// A builder makes one report.
type builder struct {
	*Observer
	now    time.Time
	report report.Report
	// unplaced counts the frames that the capturing tool dropped without saying when.
	unplaced uint64
	// reliable has the roles that have had a reliable reader on any topic.
	reliable  map[string]bool
	raised    map[report.Kind]int
	readers   map[*ack.Reader]*reader
	refused   map[string]int64
	unmatched int

	// Of a daemon's status: its ledger, the entry there of each of the tracker's writers,
	// and the entries that are in the report so far.
	ledger   *report.Ledger
	inLedger map[*ack.Writer]*report.Writer
	shown    map[*report.Writer]bool
	// yield lets the tracker take packets, so it must not be called while a slice of the
	// tracker's is being read.
	yield func()
}

// A topic is the endpoints of one name. Those whose discovery was not seen are
// in the topic of no name.
type topic struct {
	name    string
	writers []*ack.Writer
	readers []*reader
	policy  required.Policy
}

// A reader is one with its roles.
type reader struct {
	*ack.Reader
	who   required.Identity
	roles []string
	label string
	// successor is the reader that took its place after a restart.
	successor *reader
}

// Report returns what is known by now. The report shares no memory with the Observer.
func (o *Observer) Report(now time.Time) report.Report {
	b := o.newBuilder(now)
	b.build()
	report.SortFindings(b.report.Findings)
	return b.report
}

func (o *Observer) newBuilder(now time.Time) *builder {
	return &builder{
		Observer: o, now: now, yield: func() {}, reliable: map[string]bool{},
		raised:  map[report.Kind]int{},
		readers: map[*ack.Reader]*reader{}, refused: map[string]int64{limitInstances: o.untracked},
		report: report.Report{
			Schema: report.Schema, Start: o.start, End: now, Writers: []report.Writer{}, Findings: []report.Finding{},
		},
	}
}

func (b *builder) build() {
	if b.ledger != nil {
		b.matchLedger()
	}
	b.count()
	topics := b.topics()
	for _, t := range topics {
		if b.wanted(t.name) {
			b.addTopic(t)
		}
		b.yield()
	}
	b.diagnoseAbsence(topics)
	b.diagnoseInput()
	b.noteOmitted()
}

func (b *builder) wanted(topic string) bool {
	return len(b.options.Topics) == 0 ||
		slices.ContainsFunc(b.options.Topics, func(pattern string) bool { return required.MatchTopic(pattern, topic) })
}

// topics returns the topics in order of name.
func (b *builder) topics() []*topic {
	byName := map[string]*topic{}
	named := func(name string) *topic {
		byName[name] = cmp.Or(byName[name], &topic{name: name})
		return byName[name]
	}
	for _, w := range b.tracker.Writers() {
		t := named(w.Topic)
		t.writers = append(t.writers, w)
	}
	implied := map[string][]string{}
	for _, r := range slices.Clone(b.tracker.Readers()) {
		if b.yield(); !r.Discovered {
			continue
		}
		t, reader := named(r.Topic), b.identify(r)
		t.readers = append(t.readers, reader)
		if r.QoS.Reliability == rtps.Reliable {
			implied[r.Topic] = append(implied[r.Topic], reader.roles...)
			for _, role := range reader.roles {
				b.reliable[role] = true
			}
		}
	}
	for name, t := range byName {
		if b.yield(); name != "" {
			t.policy = b.options.Rules.For(name, implied[name])
		}
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b *topic) int { return cmp.Compare(a.name, b.name) })
}

func (b *builder) identify(r *ack.Reader) *reader {
	if known := b.readers[r]; known != nil {
		return known
	}
	who := required.IdentityOf(r.Participant.ParticipantData, r.EndpointData, b.tracker.Nodes().Lookup(r.GUID))
	if len(who.Addresses) == 0 {
		who.Addresses = r.Participant.Addresses()
	}
	b.readers[r] = &reader{Reader: r, who: who, roles: b.options.Rules.RolesOf(r.Topic, who), label: b.label(&r.Endpoint)}
	return b.readers[r]
}

func (b *builder) addTopic(t *topic) {
	b.findRestarts(t)
	views := map[*ack.Writer][]*view{}
	for _, w := range t.writers {
		views[w] = b.views(t, w)
		b.yield()
	}
	b.shareReceipts(t.writers, views)
	roles := b.roles(t)
	for _, w := range t.writers {
		if b.yield(); !b.hidden(w.Participant) {
			b.report.Writers = append(b.report.Writers, b.writer(w, views[w], roles))
		}
		if !isDaemon(w.Participant) {
			b.diagnoseWriter(t, w, views[w])
		}
	}
	b.diagnoseTopic(t, roles)
}

func (b *builder) writer(w *ack.Writer, views []*view, roles []*role) report.Writer {
	out := report.Writer{
		Endpoint: b.endpoint(&w.Endpoint), Topic: w.Topic, Type: w.Type, First: 1, Last: w.Last, Rate: b.writerLog(w).rate(),
		Gone: !w.Departure(b.now).IsZero(), Readers: make([]report.Reader, 0, len(views)), Required: []report.Required{},
	}
	if name, ok := rtps.ROSTopicName(w.Topic); ok {
		out.ROSTopic = name
	}
	if source := sourceOf(w); !source.IsZero() {
		out.Source = cmp.Or(w.UserData.Get("source"), w.Participant.UserData.Get("source"), source.String())
	}
	for _, v := range views {
		if !b.hidden(v.reader.Participant) {
			out.Readers = append(out.Readers, b.reader(v))
		}
	}
	if known := b.inLedger[w]; known != nil {
		b.addLedger(&out, known)
	} else if !isDaemon(w.Participant) {
		for _, r := range roles {
			out.Required = append(out.Required, r.judge(w, views))
		}
	}
	if b.options.Timeline {
		out.Timeline = b.timeline(w, views)
	}
	return out
}

// rate leaves out what the writer had written when it was first seen.
func (log *writerLog) rate() float64 {
	if len(log.marks) < 2 {
		return 0
	}
	return perSecond(int64(log.writer.Last-log.marks[1].sn), log.lastAt.Sub(log.marks[1].moment().Time))
}

func perSecond(n int64, d time.Duration) float64 {
	if d <= 0 {
		return 0
	}
	return float64(n) / d.Seconds()
}

func (b *builder) endpoint(e *ack.Endpoint) report.Endpoint {
	p := e.Participant
	out := report.Endpoint{
		GUID: e.GUID, Node: b.tracker.Nodes().Lookup(e.GUID), Name: cmp.Or(e.Name, p.Name), Host: p.Host, Process: p.Process,
	}
	if out.Name == "RTPSParticipant" { // the default of Fast DDS, which names nothing
		out.Name = ""
	}
	if p.Discovered || p.Spoke {
		out.Vendor = p.Vendor.String()
	}
	for _, address := range p.Addresses() {
		if out.Address == "" || !address.IsLoopback() {
			out.Address = address.String()
		}
		if !address.IsLoopback() {
			break
		}
	}
	return out
}

func (b *builder) label(e *ack.Endpoint) string { return b.endpoint(e).Label() }

// lastAlive returns the last time at which an endpoint is known to have been there.
func (b *builder) lastAlive(e *ack.Endpoint) time.Time {
	left := e.Departure(b.now)
	switch {
	case !left.IsZero():
		return when.Earlier(left.Time, when.Later(e.Participant.Heard.Time, e.First.Time))
	case e.Participant.Spoke:
		return when.Later(e.Participant.Heard.Time, e.First.Time)
	default: // only the daemon's discovery knows it, and would say when it left
		return b.now
	}
}

func everything(w *ack.Writer) ack.Set { return ack.SetOf(ack.Range{First: 1, Last: w.Last}) }
