package store

import (
	"context"
	"errors"
	"slices"
)

// scrubPieceBytes is about how much Scrub reads between two rests.
const scrubPieceBytes = 1 << 20

// Scrub checks every checksum in the manifest and in the tables that are live when it starts, reading the
// files and not the cache. It calls rest, holding no lock, with the bytes of each piece read, and stops if
// that fails. Damage that it finds is returned, and kept for Damage. It uses no clock and starts no goroutine.
func (s *Store) Scrub(ctx context.Context, rest func(bytes int64) error) error {
	pause := func(bytes int64) error {
		if err := errors.Join(ctx.Err(), rest(bytes)); err != nil {
			return err
		}
		return s.Damage()
	}
	tables, err := s.liveTables()
	if err != nil {
		return err
	}
	if err := s.scrubManifest(pause); err != nil {
		return err
	}
	for _, number := range tables {
		if err := s.scrubTable(number, pause); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) liveTables() (numbers []uint64, err error) {
	levels, err := s.db.SSTables()
	for _, t := range slices.Concat(levels...) {
		numbers = append(numbers, uint64(t.BackingSSTNum))
	}
	return numbers, errors.Join(s.Damage(), err)
}

func (s *Store) scrubManifest(pause func(int64) error) error {
	w := s.guard.witness
	if w == nil || w.currentManifest().file == 0 {
		return nil // Open has checked it, and nothing has been added
	}
	durable := w.currentManifest()
	_, size, err := readManifest(s.options.FS, s.options.Dir, durable)
	if err != nil && w.currentManifest().file == durable.file {
		return s.damage.note(err)
	}
	return pause(size)
}

func (s *Store) scrubTable(number uint64, pause func(int64) error) (err error) {
	fs := s.options.FS
	t, err := openTable(fs, fs.PathJoin(s.options.Dir, tableFiles.name(number)))
	if err != nil {
		return s.unlessReplaced(number, err)
	}
	defer func() { err = errors.Join(err, t.close()) }()
	reported := int64(0)
	for _, h := range slices.Concat(t.blocks()) {
		if err := t.check(h); err != nil {
			return s.unlessReplaced(number, err)
		}
		if end := int64(h.Offset + h.Length); end-reported >= scrubPieceBytes {
			if err := pause(end - reported); err != nil {
				return err
			}
			reported = end
		}
	}
	return pause(t.bytes - reported)
}

// unlessReplaced notes what is wrong with a table, unless a compaction has made it needless meanwhile.
func (s *Store) unlessReplaced(number uint64, fault error) error {
	tables, err := s.liveTables()
	if err != nil || !slices.Contains(tables, number) {
		return err
	}
	return s.damage.note(fault)
}
