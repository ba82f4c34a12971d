package local

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/ack"
	"ackd/required/store"
	"ackd/required/store/internal/layout"
)

const (
	// salvageBatch is about how many bytes Salvage commits at a time.
	salvageBatch = 1 << 20

	salvagedSuffix = ".salvaged"
)

// Findings is what a reading of the whole store has shown.
type Findings struct {
	Samples, Records int64 // that are intact
	// Lost is the samples that are listed and cannot be read. Damage may hide more.
	Lost   []store.Span
	Damage []Damage
}

// Verify reads all of the store in dir, and changes nothing. Its error wraps
// [ErrDamaged] if the damage lets nothing be read.
func Verify(dir string) (Findings, error) { return verify(dir, Options{}) }

func verify(dir string, options Options) (Findings, error) {
	options.ReadOnly, options.lenient = true, true
	s, err := Open(dir, options)
	if err != nil {
		return Findings{}, err
	}
	findings, err := s.walk(func(*store.Batch) error { return nil })
	return findings, errors.Join(err, s.Close())
}

// Salvage replaces the store in dir by a new one with all that is intact, and
// returns where it has put the old one. Before that, settle is given the new
// store, in which to account for what is lost.
func Salvage(dir string, settle func(store.Store, Findings) error) (findings Findings, old string, err error) {
	return salvage(filepath.Clean(dir), Options{}, settle)
}

func salvage(dir string, options Options, settle func(store.Store, Findings) error) (findings Findings, old string, err error) {
	from, err := Open(dir, Options{ReadOnly: true, lenient: true, fs: options.fs})
	if err != nil {
		return findings, "", err
	}
	defer func() { err = errors.Join(err, from.Close()) }()
	files, dir := cmp.Or[vfs.FS](options.fs, vfs.Default), from.dir
	draft := dir + ".salvaging"
	if err := files.RemoveAll(draft); err != nil {
		return findings, "", err
	}
	to, err := Open(draft, options)
	if err != nil {
		return findings, "", err
	}
	if findings, err = from.walk(to.Commit); err == nil {
		err = settle(to, findings)
	}
	if err = errors.Join(err, to.Close()); err != nil {
		return findings, "", errors.Join(err, files.RemoveAll(draft))
	}
	// After a crash between the last two steps, Open takes the third.
	old = fmt.Sprintf("%s.damaged-%s", dir, time.Now().UTC().Format("20060102-150405"))
	if err := files.RemoveAll(dir + salvagedSuffix); err != nil {
		return findings, "", err
	}
	for _, move := range [...][2]string{{draft, dir + salvagedSuffix}, {dir, old}, {dir + salvagedSuffix, dir}} {
		if err := errors.Join(files.Rename(move[0], move[1]), syncDirectory(files, files.PathDir(dir))); err != nil {
			return findings, "", err
		}
	}
	return findings, old, nil
}

// walker hands all that is intact in a store to save, a batch at a time.
type walker struct {
	*view
	save     func(*store.Batch) error
	findings Findings
	batch    store.Batch
	arena    []byte
	scratch  []store.Sample
	listed   map[key]bool // the payloads that have an index, if anything is damaged
}

func (s *Store) walk(save func(*store.Batch) error) (Findings, error) {
	w := walker{save: save}
	err := s.withSoundTables(func(sound *view) error {
		return s.read(func(v *view) error {
			w.view, v.sound = v, sound
			return w.addAll()
		})
	})
	if err == nil {
		err = save(&w.batch)
	}
	w.findings.Damage = s.Damage()
	return w.findings, err
}

func (w *walker) addAll() error {
	if err := w.records(w.addRecord); err != nil {
		return err
	}
	if err := w.allChunks(func(*chunk) error { return nil }); err != nil {
		return err
	}
	if w.damage.any() {
		w.listed = map[key]bool{}
	}
	if err := w.allChunks(w.addChunk); err != nil || w.listed == nil {
		return err
	}
	return w.addUnlisted()
}

func (w *walker) addRecord(record store.Record) error {
	w.findings.Records++
	w.batch.Records = append(w.batch.Records, record)
	return nil
}

func (w *walker) addChunk(c *chunk) (err error) {
	if w.listed != nil {
		w.listed[c.key(kindPayload)] = true
	}
	if w.scratch, err = w.samples(w.scratch[:0], c); err != nil {
		return err
	}
	intact := w.scratch
	for _, e := range c.entries {
		switch lost := w.findings.Lost; {
		case len(intact) > 0 && intact[0].Number == e.Number:
			intact = intact[1:]
		case len(lost) > 0 && lost[len(lost)-1].Stream == e.Stream && lost[len(lost)-1].Last+1 == e.Number:
			lost[len(lost)-1].Last++
		default:
			w.findings.Lost = append(w.findings.Lost, store.Span{Stream: e.Stream, Range: ack.Range{First: e.Number, Last: e.Number}})
		}
	}
	return w.addSamples(w.scratch)
}

// addUnlisted saves the chunks whose index is lost. Some of their samples may
// have been delivered already, and a repeat is better than a loss.
func (w *walker) addUnlisted() error {
	from, to := key{kindPayload}, key{kindPayload + 1}
	if err := w.scan(from[:], to[:], func(rawKey, value []byte) error {
		if len(rawKey) != len(key{}) || w.listed[key(rawKey)] {
			return nil
		}
		w.listed[key(rawKey)] = true
		return w.addAllOf(key(rawKey).stream(), value)
	}); err != nil {
		return err
	}
	return w.uses(0, math.MaxUint64, func(c chunk) error {
		if w.listed[c.key(kindPayload)] {
			return nil
		}
		value, err := w.fromSegment(&c)
		if err != nil {
			return w.passing(err)
		}
		return w.addAllOf(c.stream, value)
	})
}

func (w *walker) addAllOf(stream store.StreamID, value []byte) error {
	w.scratch = w.scratch[:0]
	for len(value) > 0 {
		var sample store.Sample
		var err error
		if value, err = layout.ParseSample(&sample, stream, value); err == nil {
			w.scratch = append(w.scratch, sample)
		}
	}
	return w.addSamples(w.scratch)
}

func (w *walker) addSamples(samples []store.Sample) error {
	for _, sample := range samples {
		start := len(w.arena)
		w.arena = append(append(w.arena, sample.InlineQoS...), sample.Payload...)
		split := start + len(sample.InlineQoS)
		sample.InlineQoS, sample.Payload = w.arena[start:split], w.arena[split:]
		w.batch.Samples = append(w.batch.Samples, sample)
	}
	w.findings.Samples += int64(len(samples))
	if len(w.arena)+chunkSamples*len(w.batch.Samples) < salvageBatch {
		return nil
	}
	err := w.save(&w.batch)
	w.batch, w.arena = store.Batch{Samples: w.batch.Samples[:0]}, w.arena[:0]
	return err
}
