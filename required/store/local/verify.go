package local

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
)

const (
	// salvageBatch is about how many bytes Salvage commits at a time.
	salvageBatch = 1 << 20
	// entryCost is about the memory that a sample takes beside its payload.
	entryCost = 200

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

// walk hands all that is intact in a store to save, a batch at a time.
func (s *Store) walk(save func(*store.Batch) error) (Findings, error) {
	for _, seg := range s.segments {
		// Open has read only its index, and the frames must be good for another.
		if seg.indexed.Load() {
			if err := s.scanSegment(seg.extent, func(*frame) error { return nil }); err != nil {
				return Findings{}, err
			}
		}
	}
	w := walker{store: s, save: save}
	err := s.Load(func(c store.Change) {
		if w.Records += int64(len(c.Records)); w.err == nil {
			w.err = save(&store.Batch{Records: c.Records})
		}
		for _, e := range c.Added {
			if w.entries, w.bytes = append(w.entries, e), w.bytes+e.Size+entryCost; w.bytes >= salvageBatch {
				w.flush()
			}
		}
	})
	w.flush()
	w.Damage = s.Damage()
	return w.Findings, cmp.Or(err, w.err)
}

type walker struct {
	Findings
	store   *Store
	save    func(*store.Batch) error
	entries []store.Entry // that are yet to be read
	bytes   int
	err     error
}

func (w *walker) flush() {
	entries := w.entries
	if w.entries, w.bytes = w.entries[:0], 0; w.err != nil {
		return
	}
	var spans []store.Span
	for _, e := range entries {
		spans = appendNumber(spans, e.Stream, e.Number)
	}
	var intact []store.Sample
	if intact, w.err = w.store.Read(spans); w.err != nil {
		return
	}
	w.Samples, w.err = w.Samples+int64(len(intact)), w.save(&store.Batch{Samples: intact})
	for _, e := range entries {
		if len(intact) > 0 && intact[0].Stream == e.Stream && intact[0].Number == e.Number {
			intact = intact[1:]
		} else {
			w.Lost = appendNumber(w.Lost, e.Stream, e.Number)
		}
	}
}
