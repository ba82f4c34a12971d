package report

import (
	"cmp"
	"fmt"
	"slices"
)

// This file writes the head of the text: which role lacks what, and why.

// A standing is one role with one writer.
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
	case !s.Uncertain.Empty() || unseen:
		return unproven
	default:
		return complete
	}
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
	switch grade := s.grade(); {
	case grade == complete:
		p.line(green, "SATISFIED  %s has all %s", s.name(), of)
		return
	case grade == lacking && s.Held.Empty():
		p.line(red, "NOT SEEN   %s", s.name())
	case grade == lacking:
		p.line(red, "HELD       %s lacks %s of %s", s.name(), samples(s.Held), of)
		if !s.Uncertain.Empty() {
			p.line(plain, "           and %s are uncertain", samples(s.Uncertain))
		}
	case s.Uncertain.Empty():
		p.line(yellow, "UNCERTAIN  %s: the samples from %s cannot be seen", s.name(), s.writer.Label())
	default:
		p.line(yellow, "UNCERTAIN  %s may lack %s of %s", s.name(), samples(s.Uncertain), of)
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

// cause says what a reader has to do with its role's lack, if anything.
func (s standing) cause(r *Reader) string {
	missing, doubtful := r.Missing.Intersect(s.Held), r.Uncertain.Intersect(s.Uncertain)
	had := r.Received.Union(r.Uncertain)
	switch {
	case r.State == Unobservable:
		return "proves nothing: " + r.Reason
	case r.Reason != "":
		return "does not count: " + r.Reason
	case missing.Empty() && doubtful.Empty():
		return ""
	case missing.Empty():
		return "acknowledged " + samples(doubtful) + " when it was free to skip them"
	case had.Empty():
		return "acknowledged no sample that was sent to it"
	case missing.Min() > had.Max():
		return fmt.Sprintf("acknowledged nothing after sample %d", had.Max())
	case missing.Max() < had.Min():
		return fmt.Sprintf("began at sample %d", had.Min())
	default:
		return "lacks " + samples(missing)
	}
}
