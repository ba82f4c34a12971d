package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"ackd/ack"
)

// This file writes the head of the text: which role lacks what, and why.

// A standing is how far one role has one writer's samples, with the role's readers.
type standing struct {
	writer *Writer
	*Required
	readers []*Reader // of the role, those that lack the most first
}

// The grades of a standing, worst first.
const (
	lacking = iota
	unproven
	complete
)

func (s standing) grade() int {
	unseen := s.Satisfied.Empty() && slices.ContainsFunc(s.readers, func(r *Reader) bool { return r.State == Unobservable })
	switch {
	case !s.Held.Empty() || len(s.readers) == 0:
		return lacking
	case !s.doubtful().Empty() || unseen:
		return unproven
	default:
		return complete
	}
}

// doubtful returns the uncertain samples, but for those that no reader wanted.
func (s standing) doubtful() ack.Set {
	unwanted := s.caused(Filtered)
	for _, r := range s.readers {
		unwanted = unwanted.Minus(r.Uncertain.Minus(r.Causes[Filtered]))
	}
	return s.Uncertain.Minus(unwanted)
}

// caused returns the samples that have one of some causes for any of the readers.
func (s standing) caused(causes ...Cause) (samples ack.Set) {
	for _, r := range s.readers {
		samples.AddSet(r.Causes.of(causes...))
	}
	return samples
}

// lost returns the held samples, but for those that a reader may have had when it stopped.
func (s standing) lost() ack.Set {
	if s.Members < s.Quorum {
		return s.Held
	}
	return s.Held.Minus(s.caused(Unacknowledged))
}

// signOfLoss reports whether anything suggests that doubtful samples were lost, beyond
// their not being proven.
func (s standing) signOfLoss() bool {
	unseen := func(r *Reader) bool { return r.State == Unobservable && !r.Uncertain.Intersect(s.Uncertain).Empty() }
	return !s.caused(Suspect, Undecodable).Intersect(s.Uncertain).Empty() || slices.ContainsFunc(s.readers, unseen)
}

func (r *Report) standings() []standing {
	var list []standing
	for i := range r.Writers {
		w := &r.Writers[i]
		for j := range w.Required {
			s := standing{writer: w, Required: &w.Required[j]}
			for k := range w.Readers {
				if slices.Contains(w.Readers[k].Roles, s.Role) {
					s.readers = append(s.readers, &w.Readers[k])
				}
			}
			slices.SortStableFunc(s.readers, func(a, b *Reader) int {
				return cmp.Compare(b.Missing.Intersect(s.Held).Len(), a.Missing.Intersect(s.Held).Len())
			})
			list = append(list, s)
		}
	}
	slices.SortStableFunc(list, func(a, b standing) int { return cmp.Compare(a.grade(), b.grade()) })
	return list
}

func (p *printer) verdict() {
	absent := false
	for _, f := range p.Findings {
		switch {
		case f.Kind == TopicNeverSeen:
			p.line(red, "NOT SEEN   topic %s", topicName(f.Topic))
		case f.Kind == RoleNeverSeen && f.Topic == "":
			p.line(red, "NOT SEEN   role %s", f.Role)
		default:
			continue
		}
		absent = true
	}
	if hidden := slices.IndexFunc(p.Findings, Finding.isUnreachable); absent && hidden >= 0 {
		p.line(plain, "           it may be where ackd cannot look: see %s below", p.Findings[hidden].Kind)
	}
	standings := p.standings()
	for _, s := range shown(p, standings, shownRoles) {
		p.standing(s)
	}
	if more := len(standings) - shownRoles; more > 0 && !p.All {
		short := slices.IndexFunc(standings[shownRoles:], func(s standing) bool { return s.grade() != lacking })
		if short < 0 {
			short = more
		}
		p.line(plain, "           and %d more, of which %d lack samples", more, short)
	}
	if len(standings) == 0 && !absent {
		p.line(plain, "No role is required on a topic that was written. Name one with --require ROLE[:QUORUM][@TOPIC].")
	}
	p.line(plain, "")
}

func (s standing) name() string {
	if s.Quorum > 1 {
		return fmt.Sprintf("%s: role %s (quorum %d)", s.writer.TopicName(), s.Role, s.Quorum)
	}
	return fmt.Sprintf("%s: role %s", s.writer.TopicName(), s.Role)
}

func (p *printer) standing(s standing) {
	of := fmt.Sprintf("%s from %s", Count(int64(s.writer.Last), "sample"), s.writer.Label())
	lost := s.lost()
	doubtful := s.doubtful().Union(s.Held.Minus(lost))
	switch grade := s.grade(); {
	case grade == complete && s.Uncertain.Empty():
		p.line(green, "SATISFIED  %s has all %s", s.name(), of)
		return
	case grade == complete:
		p.line(green, "SATISFIED  %s has all that its filter passes: %d of %s", s.name(), s.Satisfied.Len(), of)
		return
	case grade == lacking && s.Held.Empty():
		p.line(red, "NOT SEEN   %s", s.name())
	case grade == lacking && lost.Empty():
		p.line(red, "HELD       %s may lack %s of %s", s.name(), samples(doubtful), of)
	case grade == lacking:
		p.line(red, "HELD       %s lacks %s of %s", s.name(), samples(lost), of)
		if !doubtful.Empty() {
			p.line(plain, "           and %s are uncertain", samples(doubtful))
		}
	case doubtful.Empty():
		p.line(yellow, "UNCERTAIN  %s: the samples from %s cannot be seen", s.name(), s.writer.Label())
	case s.signOfLoss():
		p.line(yellow, "UNCERTAIN  %s may lack %s of %s", s.name(), samples(doubtful), of)
	default:
		p.line(green, "UNCERTAIN  %s shows no sign of loss, with no proof for %s of %s", s.name(), samples(doubtful), of)
	}
	p.causes(s)
}

func (p *printer) causes(s standing) {
	var causes []string
	if len(s.readers) == 0 {
		causes = append(causes, "no reader of the role was seen")
	} else if s.Members < s.Quorum && s.Members > 0 {
		causes = append(causes, "the role has only "+Count(int64(s.Members), "member"))
	}
	for _, r := range s.readers {
		if why := s.cause(r); why != "" {
			causes = append(causes, fmt.Sprintf("reader %s (%s) %s", r.Label(), r.State, why))
		}
	}
	for _, cause := range shown(p, causes, shownCauses) {
		p.line(plain, "           %s", cause)
	}
}

// cause says how a reader contributes to what its role lacks, or "" if it does not.
func (s standing) cause(r *Reader) string {
	switch {
	case r.State == Unobservable:
		return "proves nothing: " + r.Reason
	case r.Reason != "":
		return "does not count: " + r.Reason
	}
	var clauses []string
	say := func(format string, set ack.Set) {
		if !set.Empty() {
			clauses = append(clauses, fmt.Sprintf(format, samples(set)))
		}
	}
	stopped := r.Causes[Unacknowledged].Intersect(s.Held)
	say("was sent %s and stopped before acknowledging them", stopped)
	missing, had := r.Missing.Intersect(s.Held).Minus(stopped), r.Received.Union(r.Uncertain)
	switch {
	case missing.Empty(), !stopped.Empty() && missing.Min() > stopped.Max():
	case had.Empty():
		clauses = append(clauses, "acknowledged no sample that was sent to it")
	case missing.Min() > had.Max():
		clauses = append(clauses, fmt.Sprintf("acknowledged nothing after sample %d", had.Max()))
	case missing.Max() < had.Min():
		clauses = append(clauses, fmt.Sprintf("began at sample %d", had.Min()))
	default:
		say("lacks %s", missing)
	}
	doubtful := r.Uncertain.Intersect(s.Uncertain)
	say("cannot decode %s", doubtful.Intersect(r.Causes[Undecodable]))
	say("acknowledged %s when it was free to skip them", doubtful.Minus(r.Causes.of(Undecodable, Filtered, BeforeCapture, InFlight)))
	say("may have had %s before the capture", doubtful.Intersect(r.Causes[BeforeCapture]))
	say("had %s in flight at the end", doubtful.Intersect(r.Causes[InFlight]))
	return strings.Join(clauses, ", and ")
}
