package local

import (
	"context"
	"errors"
	"slices"
	"time"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
)

const (
	// tidyRest is the pause after each round of upkeep, in which removals gather.
	tidyRest = 100 * time.Millisecond
	// tidyRetry is the pause after a round that has failed, or found no room to migrate.
	tidyRetry = 2 * time.Second
	// moveStep is about the most that a commit has to wait for while a segment is emptied.
	moveStep = 512 << 10
	// removalSize is about what a span takes in a listing.
	removalSize = 8
)

// nudge tells the upkeep that there may be work.
func (s *Store) nudge() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// keepUp tidies the store after it has changed. While it does not, no timer runs.
func (s *Store) keepUp(ctx context.Context) {
	for {
		rest, wake := tidyRest, s.wake
		if err := s.tidy(ctx); err != nil && ctx.Err() == nil {
			s.options.Logger.Debug("the store will tidy up later", "cause", err)
			rest = tidyRetry
			s.nudge()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(rest):
		}
		select {
		case <-ctx.Done():
			return
		case <-wake:
		}
	}
}

// tidy reclaims the segments that are worth it, and writes the indexes of the rest.
func (s *Store) tidy(ctx context.Context) error {
	s.writing.Lock()
	err, newest := s.settle(), s.log.lastID // what this round writes is left for the next
	s.writing.Unlock()
	if err != nil {
		return err
	}
	for err == nil {
		seg := s.nextToReclaim(newest)
		if seg == nil {
			err = s.migrate(ctx)
			break
		}
		err = s.reclaim(ctx, seg)
	}
	return errors.Join(err, s.writeIndexes(ctx))
}

// needed returns about how many bytes it takes to reclaim a segment.
func (c *catalog) needed(seg *segment) int64 {
	if seg.removalBytes > 0 && c.segment(seg.hides) != nil {
		return seg.sampleBytes + seg.recordBytes + seg.removalBytes
	}
	return seg.sampleBytes + seg.recordBytes
}

// nextToReclaim returns the segment that is most worth reclaiming, if any is.
//
// One without samples goes at once. Moving samples wears the disk, and most would
// soon have been removed where they are. So that waits until the garbage is half as
// much as what is needed, and takes only a segment that is at least half garbage:
// no more is ever moved than is freed. A disk that is nearly full cannot be so choosy.
func (s *Store) nextToReclaim(newest segmentID) *segment {
	room, pressed := s.space.forMoving()
	s.mu.RLock()
	defer s.mu.RUnlock()
	full := s.space.segmentSize(len(s.segments))
	var emptiest *segment
	var least float64
	var garbage, inUse int64
	for _, seg := range s.segments {
		if seg.length == 0 || seg.id == format1Segment {
			continue
		}
		// Each start begins a segment. Short ones count as longer, so that they do not pile up.
		needed, size := s.needed(seg), max(seg.fileSize, full/4)
		if pressed {
			size = max(seg.fileSize, 1)
		}
		garbage, inUse = garbage+max(size-needed, 0), inUse+needed
		switch share := float64(needed) / float64(size); {
		case needed > room, seg.id > newest, seg.sampleBytes > 0 && seg.badSamples, seg.badFrames:
		case seg.sampleBytes == 0 && needed <= seg.fileSize/8 && seg != s.segments[len(s.segments)-1]:
			return seg
		case emptiest == nil || share < least:
			emptiest, least = seg, share
		}
	}
	if pressed && least <= 0.75 && emptiest != nil && emptiest.fileSize-s.needed(emptiest) > full/8 || least <= 0.5 && garbage > inUse/2+2*full {
		return emptiest
	}
	return nil
}

// reclaim appends to the log what is still needed of a sealed segment, and then
// takes it out. A segment with damaged samples stays until they are removed, so
// that Read finds them and they are counted.
func (s *Store) reclaim(ctx context.Context, seg *segment) error {
	contents, _, err := s.contents(seg)
	if seg.badFrames = errors.Is(err, ErrDamaged); err == nil {
		err = s.moveSamples(ctx, seg, contents.runs)
	}
	if err != nil {
		return err
	}
	dropped, err := s.moveRest(ctx, seg, &contents)
	if !dropped {
		return err
	}
	s.reading.Lock() // a read that began before may still be on its way into the file
	defer s.reading.Unlock()
	if seg.id == format1Segment {
		return s.format1.remove()
	}
	_ = s.options.fs.Remove(s.path(seg.segmentName, indexSuffix)) // there may be none
	return s.space.recycle(s.path(seg.segmentName, segmentSuffix))
}

func (s *Store) moveSamples(ctx context.Context, seg *segment, runs []run) error {
	var codec runCodec
	var plan readPlan
	for _, r := range runs {
		samples, err := codec.unpack(r, 0)
		if err != nil {
			return err
		}
		s.mu.RLock()
		samples = s.storedIn(seg, samples)
		s.mu.RUnlock()
		for _, sample := range samples {
			s.mu.RLock()
			plan.add(&s.catalog, r.stream, location{sample.Number, seg.id, sample.offset, sample.length})
			s.mu.RUnlock()
			if plan.bytes >= min(moveStep, s.space.segmentSize(0)) {
				if err := s.move(ctx, &plan); err != nil {
					return err
				}
				plan = readPlan{}
			}
		}
	}
	return s.move(ctx, &plan)
}

// move appends those samples of a plan that are intact, and still where they were.
func (s *Store) move(ctx context.Context, plan *readPlan) error {
	if ctx.Err() != nil || len(plan.samples) == 0 {
		return ctx.Err()
	}
	samples, err := s.fetch(plan)
	if err != nil {
		return err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	var stored layout.Spans
	for _, part := range plan.stretches {
		stored = s.stillIn(stored, &part)
	}
	moved := slices.DeleteFunc(layout.Ordered(nil, samples), func(sample *store.Sample) bool { return !stored.Cover(&sample.Entry) })
	if len(moved) == 0 {
		return nil
	}
	return s.write(new(listing), moved, nil)
}

// moveRest appends the records and removals that are still needed. With the last of
// them it takes the segment out of the log, unless samples are left in it.
func (s *Store) moveRest(ctx context.Context, seg *segment, contents *listing) (dropped bool, err error) {
	for rest := contents.records; ctx.Err() == nil; {
		if rest, dropped, err = s.moveRecords(seg, contents, rest); err != nil || len(rest) == 0 {
			return dropped, err
		}
	}
	return false, ctx.Err()
}

// moveRecords is one step of moveRest, which returns the records for the next.
func (s *Store) moveRecords(seg *segment, contents *listing, records []store.Record) (rest []store.Record, dropped bool, err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if seg.sampleBytes > 0 {
		seg.badSamples = true
		return nil, false, nil
	}
	var l listing
	var size int64
	for i, r := range records {
		if size >= moveStep {
			return records[i:], false, s.write(&l, nil, nil)
		}
		if now := s.records[r.Key]; now.segment == seg.id && now.needed() > 0 {
			l.records, size = append(l.records, r), size+now.size
		}
	}
	var hides segmentID
	l.removed, hides = s.neededRemovals(seg, contents.removed)
	if err := s.write(&l, nil, seg); err != nil {
		return nil, false, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if head := s.log.head; len(l.removed) > 0 {
		head.removalBytes, head.hides = head.removalBytes+removalSize*int64(len(l.removed)), hides
	}
	s.drop(seg, contents)
	return nil, true, nil
}
