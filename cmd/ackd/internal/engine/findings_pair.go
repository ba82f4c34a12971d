package engine

import (
	"fmt"

	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
)

// ofPairs raises up to three findings about a role's reader: for the first writer that
// it does not meet, for the first whose traffic with it the tap cannot see, and for a
// type that differs from its own.
func (f *findings) ofPairs(s *subscription, subject report.Finding, label string) {
	var apart, hidden bool
	for _, pub := range f.topic.publications {
		if pub.writer == nil || s.pathFrom(pub.class) != required.Direct {
			continue
		}
		subject.Writer = pub.remote.Data.GUID
		reason := s.hiddenFrom(pub)
		if !apart && (s.reader.Apart(subject.Writer) || reason != "" && !s.reaches(pub)) {
			apart = true
			cause, advice := s.whyApart(pub)
			f.add(subject, report.PairApart, report.Warning,
				fmt.Sprintf("reader %s and its writer do not meet, so it gets every sample from ackd: %s", label, cause), advice)
		}
		if !hidden && reason != "" {
			hidden = true
			f.add(subject, report.UnobservedRole, report.Warning,
				fmt.Sprintf("what reader %s gets from the writer itself cannot be proven, and counts as unverified", label), reason)
		}
	}
	subject.Writer = rtps.GUID{}
	for _, c := range f.topic.classes {
		writer, _ := s.writerOfOtherType(c)
		matches, known := s.seenToMatch[c.name]
		if writer == nil || matches {
			continue
		}
		difference, compared := f.topic.engine.types.difference(writer, &s.remote.Data)
		if compared && difference == nil {
			continue
		}
		types := fmt.Sprintf("reader %s announces the type %s, and the writer %s", label, describeType(&s.remote.Data), describeType(writer))
		if compared {
			types += ", which differ (" + difference.String() + ")"
		}
		if known || compared && !difference.Partial {
			f.add(subject, report.TypeMismatch, report.Error, types+": they do not match, so each sample is sent once and stays held", report.TypeAdvice)
		} else {
			f.add(subject, report.TypeMismatch, report.Warning, types+": it may not decode what it acknowledges, so that is kept as unverified", report.TypeAdvice)
		}
		return
	}
}

func (s *subscription) whyApart(pub *publication) (cause, advice string) {
	writer, reader := pub.remote, s.remote
	switch {
	case reader.Moved():
		return fmt.Sprintf("its address is now %s, and it still announces %v", reader.Peer.Source(), reader.Addresses()),
			"restart the reader, or give its host a fixed address"
	case !s.reaches(pub):
		return fmt.Sprintf("the writer is on an interface with %v, and the reader on one with %v", writer.Addresses(), reader.Addresses()),
			"let the publisher use the interface that leads to the reader, and start it after that is up"
	case s.topic.engine.typesDiffer(&writer.Data, &reader.Data):
		return "their types differ", report.TypeAdvice
	}
	return "the writer may know it by an old address, or one of the two cannot reach the other",
		"check firewalls and each side's interfaces and peers, or restart the reader"
}
