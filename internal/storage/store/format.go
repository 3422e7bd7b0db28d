package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// A store's format covers the spelling of every key and value. It is the node's own affair: no peer sees it.
//
// Open brings an older store to the newest format by the steps in the table of migrations, in order. A step works in
// pieces, and each piece is one atomic batch that also notes in the format record where the next begins. So wherever
// a migration is cut short, the next Open goes on from there, and no piece is applied twice. The record names the
// new format from the first piece on, so an older program never reads a store that is half migrated.

// migrations has a step for each format after the first, in order. Steps are added, and never changed.
var migrations = []migration{
	// A store of format 1 is one in which nothing has been folded yet. That happens in the background, while the node serves.
	{to: 2, what: "entries are folded into segments"},
}

const firstFormat = 1

func formatAfter(steps []migration) byte { return byte(firstFormat + len(steps)) }

// migration is the step from one format to the next.
type migration struct {
	// to is the format that the step leads to, and what describes it for the log.
	to   byte
	what string
	// piece puts the changes of a bounded piece of work in the batch, and changes the store in no other way.
	// It starts at from, which is at first empty, and returns where the next piece starts, or nothing after the last.
	// It is nil if every store of the format before is one of this format too.
	piece func(s *Store, batch *pebble.Batch, from []byte) (next []byte, err error)
}

// formatRecord holds a header.
const formatRecord = "format"

// header is stored as the format in one byte, the incarnation in eight, and then resumeAt.
type header struct {
	format      byte
	incarnation uint64
	// resumeAt, unless empty, means that the step to this format is unfinished.
	resumeAt []byte
}

const headerBytes = 9

func (h header) encode() []byte {
	return append(binary.BigEndian.AppendUint64([]byte{h.format}, h.incarnation), h.resumeAt...)
}

func parseHeader(value []byte, newest byte) (header, error) {
	switch {
	case len(value) > 0 && value[0] > newest:
		return header{}, fmt.Errorf("it has format %d, and this program reads up to format %d: use a newer triplemesh, "+
			"or move the store away and let the other copies refill this node", value[0], newest)
	case len(value) < headerBytes || value[0] < firstFormat || value[0] == firstFormat && len(value) > headerBytes:
		return header{}, damaged("the record "+formatRecord, fmt.Errorf("it reads %x", value))
	}
	return header{value[0], binary.BigEndian.Uint64(value[1:]), value[headerBytes:]}, nil
}

// finished returns the last format whose step is complete.
func (h header) finished() byte {
	if len(h.resumeAt) > 0 {
		return h.format - 1
	}
	return h.format
}

// checkReadable is for those who read a store without migrating it.
func (h header) checkReadable(steps []migration) error {
	if slices.ContainsFunc(steps[h.finished()-firstFormat:], func(m migration) bool { return m.piece != nil }) {
		return fmt.Errorf("it has yet to be migrated from format %d to format %d, which is done only to the store that a node runs on", h.finished(), formatAfter(steps))
	}
	return nil
}

// parseFormat reads the format record of a store that must be readable as it is.
func parseFormat(value []byte) (incarnation uint64, err error) {
	h, err := parseHeader(value, formatAfter(migrations))
	if err != nil {
		return 0, err
	}
	return h.incarnation, h.checkReadable(migrations)
}

// migrate runs the steps that a store with this header still lacks.
func (s *Store) migrate(h header, steps []migration) error {
	for _, step := range steps[h.finished()-firstFormat:] {
		s.options.Logger.Info("migrating the store", "to_format", step.to, "change", step.what, "resumed", len(h.resumeAt) > 0)
		for h.finished() < step.to {
			var err error
			h, err = s.migratePiece(h, step)
			if err != nil {
				return fmt.Errorf("migrating it to format %d, which goes on at the next start: %w", step.to, err)
			}
		}
	}
	return nil
}

func (s *Store) migratePiece(h header, step migration) (header, error) {
	batch := s.db.NewBatch()
	var next []byte
	var err error
	if step.piece != nil {
		next, err = step.piece(s, batch, h.resumeAt)
	}
	h.format, h.resumeAt = step.to, next
	err = errors.Join(err, batch.Set(recordKey(formatRecord), h.encode(), nil))
	if err := s.commit(batch, err); err != nil {
		return h, err
	}
	return h, s.Sync()
}
