package writing

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/cores"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
)

const (
	// sortBytes bounds the memory in which part of a large write is sorted.
	sortBytes = 160 << 20
	// Within that, a write gets leastSortBytes and sortShare times the size of its chunks so far. So a small upload of very terse quads cannot claim it all.
	leastSortBytes, sortShare = 16 << 20, 4
	// maxSpills bounds the parts that wait on disk to be merged with it. Each further group of parts rewrites the segments of those before.
	maxSpills = 255
	// Every sampleStep-th key of a spilled part is kept for Sample.
	sampleStep = 128
)

// sorter implements shard.Sorter.
type sorter struct {
	expansion []byte
	memory    quadkey.Sorter
	// limit bounds the bytes in memory, and maxSpills the parts on disk.
	limit, maxSpills int
	// received is the size of the chunks that have been taken.
	received int
	file     spillFile
	// spills has each spilled part's runs, in the order that memory gives them.
	spills [][]spilledRun
	full   bool
}

// spilledRun is a run on disk.
type spilledRun struct {
	length          int
	entries, sample section
}

func (s *sorter) Take(chunk []byte) (taken bool, err error) {
	if len(chunk) == 0 || chunk[0] != QuadChunk {
		return false, nil
	}
	feeds, err := quadkey.DecodeFeeds(s.expansion)
	if err != nil {
		return false, err
	}
	s.memory.Fed = feeds.Generations()
	if err := Changes(chunk, s.memory.Add); err != nil {
		return false, err
	}
	s.received += len(chunk)
	if size := s.memory.Size(); size >= s.limit || s.file.create != nil && size >= leastSortBytes+sortShare*s.received {
		// Without room on disk, the write is delivered in smaller groups.
		s.full = s.file.create == nil || len(s.spills) == s.maxSpills || s.spill() != nil
	}
	return true, nil
}

func (s *sorter) spill() error {
	if err := s.file.open(); err != nil {
		return err
	}
	runs := s.memory.Runs()
	spilled, errs := make([]spilledRun, len(runs)), make([]error, len(runs))
	cores.Split(len(runs), 1, cores.Workers(len(runs), 1), func(_, from, to int) {
		for i := from; i < to; i++ {
			entries, errEntries := s.file.write(runs[i], 0, 1)
			sample, errSample := s.file.write(runs[i], sampleStep/2, sampleStep)
			spilled[i], errs[i] = spilledRun{runs[i].Len(), entries, sample}, cmp.Or(errEntries, errSample)
		}
	})
	err := cmp.Or(errs...)
	if err == nil {
		s.memory, s.spills = quadkey.Sorter{Fed: s.memory.Fed}, append(s.spills, spilled)
	}
	return err
}

func (s *sorter) Full() bool { return s.full }

func (s *sorter) Drain(visit func(run shard.Run, before, after float64) error) error {
	// The holders need memory from now on. A part that cannot be spilled stays where it is.
	if s.memory.Size() > leastSortBytes && len(s.spills) > 0 && !s.full {
		_ = s.spill()
	}
	runs := s.memory.Runs()
	for i, run := range runs {
		merged := mergedRun{memory: run}
		for _, spilled := range s.spills {
			merged.spilled = append(merged.spilled, spilled[i])
		}
		if err := visit(merged, float64(i)/float64(len(runs)), float64(i+1)/float64(len(runs))); err != nil {
			return err
		}
	}
	return nil
}

func (s *sorter) Close() { s.file.close() }

// mergedRun implements shard.Run.
type mergedRun struct {
	memory  *quadkey.Run
	spilled []spilledRun
}

func (m mergedRun) Len() int {
	length := m.memory.Len()
	for _, run := range m.spilled {
		length += run.length
	}
	return length
}

func (m mergedRun) Sample(limit int, visit func(key []byte, live bool)) (step int, err error) {
	if len(m.spilled) == 0 {
		step = m.Len()/limit + 1
		return step, merge([]stream{stride(m.memory, step/2, step)}, func(key, _ []byte, live bool) error {
			visit(key, live)
			return nil
		})
	}
	streams := []stream{stride(m.memory, sampleStep/2, sampleStep)}
	for _, run := range m.spilled {
		streams = append(streams, run.sample.stream())
	}
	// More data gets more samples, or the shards cut from them would be far from even.
	every, seen := m.Len()/sampleStep/(limit*len(streams))+1, 0
	return every * sampleStep, merge(streams, func(key, _ []byte, live bool) error {
		seen++
		if seen%every == 0 {
			visit(key, live)
		}
		return nil
	})
}

func (m mergedRun) Each(visit func(key, value []byte, live bool) error) error {
	streams := []stream{stride(m.memory, 0, 1)}
	for _, run := range m.spilled {
		streams = append(streams, run.entries.stream())
	}
	return merge(streams, visit)
}

// entry is what a stream is at. Its bytes last until the stream moves on.
type entry struct {
	key, value []byte
	live       bool
}

// stream moves to the next of some entries in key order, if there is one.
type stream func(into *entry) (bool, error)

func stride(run *quadkey.Run, next, step int) stream {
	return func(into *entry) (bool, error) {
		if next >= run.Len() {
			return false, nil
		}
		into.key, into.value, into.live = run.At(next)
		next += step
		return true, nil
	}
}

// merge visits each key of some streams once, in order. Of a put and a delete it gives the put.
func merge(streams []stream, visit func(key, value []byte, live bool) error) error {
	type head struct {
		entry
		next stream
	}
	var heads []*head
	advance := func(h *head) error {
		more, err := h.next(&h.entry)
		if more {
			at, _ := slices.BinarySearchFunc(heads, h, func(a, b *head) int { return bytes.Compare(b.key, a.key) })
			heads = slices.Insert(heads, at, h)
		}
		return err
	}
	for _, next := range streams {
		if err := advance(&head{next: next}); err != nil {
			return err
		}
	}
	// The lowest key is last.
	for len(heads) > 0 {
		h := heads[len(heads)-1]
		heads = heads[:len(heads)-1]
		if last := len(heads) - 1; last < 0 || !bytes.Equal(heads[last].key, h.key) {
			if err := visit(h.key, h.value, h.live); err != nil {
				return err
			}
		} else if h.live {
			h, heads[last] = heads[last], h
		}
		if err := advance(h); err != nil {
			return err
		}
	}
	return nil
}
