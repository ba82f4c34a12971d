package local

import (
	"fmt"
	"maps"
	"slices"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// loadStep is how many entries Load reports at a time.
const loadStep = 1024

// Load implements [store.Store]. It fails with [ErrDamaged] if a record or an
// entry cannot be read, since what that stood for could not be counted as lost.
func (s *Store) Load(apply func(store.Change)) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.closed {
		return errClosed
	}
	l := loader{Store: s, runs: map[share][]runPlace{}, files: fileReader{store: s, suffix: indexSuffix}}
	defer l.files.close()
	return explain(s.dir, s.options, l.load(apply))
}

// loader is one Load. The catalog has the order of a stream's samples, but only the
// indexes have their entries. So it first notes where the indexes have each stream's
// runs, and then reads those as it walks the catalog.
type loader struct {
	*Store
	runs  map[share][]runPlace
	files fileReader
}

// share is what one segment has of one stream.
type share struct {
	segment segmentID
	stream  store.StreamID
}

// runPlace is a run in an index file, or the run itself if there is no such file.
type runPlace struct {
	at     int64
	length int
	packed []byte
}

func (l *loader) load(apply func(store.Change)) error {
	for _, seg := range l.segments {
		index, fromFile, err := l.contents(seg)
		if err != nil {
			return err
		}
		apply(store.Change{Records: slices.DeleteFunc(slices.Clone(index.records), func(r store.Record) bool {
			return r.Value == nil || l.records[r.Key].segment != seg.id
		})})
		for _, r := range index.runs {
			place := runPlace{at: headerSize + r.at, length: len(r.packed)}
			if !fromFile {
				place.packed = r.packed
			}
			l.runs[share{seg.id, r.stream}] = append(l.runs[share{seg.id, r.stream}], place)
		}
	}
	entries := make([]store.Entry, 0, loadStep)
	for _, id := range slices.Sorted(maps.Keys(l.streams)) {
		cursors := map[segmentID]*runCursor{}
		var c *runCursor
		for at := range l.streams[id].within(ack.Range{Last: rtps.MaxSequenceNumber}) {
			if c == nil || c.segment != at.segment {
				if c = cursors[at.segment]; c == nil {
					c = &runCursor{share: share{at.segment, id}}
					c.runs, cursors[at.segment] = l.runs[c.share], c
				}
			}
			entry, err := l.seek(c, at.number)
			if err != nil {
				return err
			}
			if entries = append(entries, entry); len(entries) == loadStep {
				apply(store.Change{Added: entries})
				entries = entries[:0]
			}
		}
	}
	apply(store.Change{Added: entries})
	return nil
}

// runCursor walks the entries of a share.
type runCursor struct {
	share
	runs    []runPlace // that are yet to be unpacked
	codec   runCodec
	samples []listed
}

// seek moves a cursor on to a sample that the catalog has in its segment.
func (l *loader) seek(c *runCursor, number rtps.SequenceNumber) (_ store.Entry, err error) {
	for {
		for len(c.samples) > 0 {
			entry := c.samples[0].Entry
			if c.samples = c.samples[1:]; entry.Number == number {
				if len(c.samples)+len(c.runs) == 0 {
					c.codec, c.samples = runCodec{}, nil // a backlog may span thousands of segments
				}
				return entry, nil
			}
		}
		seg := l.segment(c.segment)
		if len(c.runs) == 0 {
			return store.Entry{}, fmt.Errorf("%w: the index of segment %s: %w", ErrDamaged, seg, errAbsent)
		}
		place := c.runs[0]
		if c.runs = c.runs[1:]; place.packed == nil {
			place.packed, err = l.files.read(seg, make([]byte, place.length), place.at)
		}
		if err == nil {
			c.samples, err = c.codec.unpack(run{stream: c.stream, packed: place.packed}, 0)
		}
		if err != nil {
			return store.Entry{}, fmt.Errorf("the index of segment %s: %w", seg, err)
		}
	}
}
