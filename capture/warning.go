package capture

import (
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// WarningKind names a flaw of a capture.
type WarningKind uint8

// A [Reader] raises the first three kinds, and a [Decoder] the others.
const (
	// CutOff: File ends in the middle of a record.
	CutOff WarningKind = iota + 1
	// Damaged: the rest of File cannot be read, for the reason in Cause.
	Damaged
	// Dropped: File records that the capturing tool missed Count frames.
	Dropped
	// ShortSnap: Count frames of UDP traffic were captured only in part.
	ShortSnap
	// LostFragments: Count datagrams from Source to Destination each lack an IP fragment.
	LostFragments
	// UnknownLink: Count frames of type Link were skipped.
	UnknownLink

	warningKinds
)

// A Warning sums up every occurrence of one flaw.
type Warning struct {
	Kind  WarningKind
	Count uint64
	// Frame and Time belong to the first occurrence. For a flaw of a file,
	// they are those of the last frame that was read before it.
	Frame uint64
	Time  time.Time

	// The fields below are set as the Kind describes. They are zero in the
	// one warning that counts whatever is past the limit for its Kind.
	File                string
	Cause               error
	Source, Destination netip.Addr
	Link                LinkType
}

// String says in one line what is wrong, and how to capture better.
func (w Warning) String() string {
	file := w.File
	if file == "" {
		file = "the capture"
	}
	switch w.Kind {
	case CutOff:
		return fmt.Sprintf("%s is cut off after frame %d; stop the capturing tool with Ctrl-C before you copy its file", file, w.Frame)
	case Damaged:
		return fmt.Sprintf("%s is damaged after frame %d, and the rest of it was skipped: %v", file, w.Frame, w.Cause)
	case Dropped:
		return fmt.Sprintf("the tool that wrote %s dropped %s; give it a larger buffer (-B)", file, plural(w.Count, "frame"))
	case ShortSnap:
		return fmt.Sprintf("the snap length cut %s short, first frame %d; capture whole frames (-s 0)", plural(w.Count, "frame"), w.Frame)
	case LostFragments:
		route := "between other hosts"
		if w.Source.IsValid() {
			route = fmt.Sprintf("from %s to %s", w.Source, w.Destination)
		}
		return fmt.Sprintf("IP fragments are missing in %s %s, first at frame %d; the network lost them, or a capture filter on ports left them out",
			plural(w.Count, "datagram"), route, w.Frame)
	case UnknownLink:
		link := "other link types"
		if w.Link != LinkNull {
			link = fmt.Sprintf("link type %d", w.Link)
		}
		return fmt.Sprintf("skipped %s of %s, first frame %d; capture on an Ethernet or loopback interface, or on \"any\"", plural(w.Count, "frame"), link, w.Frame)
	default:
		return fmt.Sprintf("warning of kind %d", w.Kind)
	}
}

func plural(n uint64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

const maxWarningsPerKind = 64

// warningKey is what makes two occurrences the same flaw.
type warningKey struct {
	kind     WarningKind
	file     string
	src, dst netip.Addr
	link     LinkType
}

// warnings folds occurrences into a bounded list. The zero value is empty.
type warnings struct {
	list    []Warning
	index   map[warningKey]int
	perKind [warningKinds]int
}

func (ws *warnings) add(w Warning) {
	key := warningKey{w.Kind, w.File, w.Source, w.Destination, w.Link}
	i, known := ws.index[key]
	if !known && ws.perKind[w.Kind] >= maxWarningsPerKind {
		key = warningKey{kind: w.Kind}
		w = Warning{Kind: w.Kind, Count: w.Count, Frame: w.Frame, Time: w.Time, Cause: w.Cause}
		i, known = ws.index[key]
	}
	if known {
		ws.list[i].Count += w.Count
		return
	}
	if ws.index == nil {
		ws.index = make(map[warningKey]int)
	}
	ws.index[key] = len(ws.list)
	ws.perKind[w.Kind]++
	ws.list = append(ws.list, w)
}

func (ws *warnings) all() []Warning { return slices.Clone(ws.list) }
