package store

import (
	"fmt"
	"maps"
	"slices"
)

// These are the tags of the fields that Pebble writes in a manifest, given how the store uses it.
const (
	tagComparer     = 1
	tagOldestLog    = 2
	tagNextFile     = 3
	tagLastSequence = 4
	tagDeletedTable = 6
	tagPreviousLog  = 9
	tagPlainTable   = 100
	// tagTable is followed by further fields of its own, up to tagTableEnd.
	tagTable    = 103
	tagTableEnd = 1
)

// manifest says which files hold a store's data.
type manifest struct {
	// oldestLog is the lowest number that an unflushed log can have.
	oldestLog uint64
	tables    []listedTable
}

type listedTable struct {
	number uint64
	bytes  int64
	// sequence, unless 0, orders all the table's keys among other changes. An ingested table does not hold its own.
	sequence uint64
}

// parseManifest replays a manifest, of which the given length is known to have been durable.
func parseManifest(data []byte, durable int64) (m manifest, err error) {
	tables := map[uint64]listedTable{}
	edits := 0
	e := journal{data: data}.walk(func(edit []byte, beyond bool) {
		if !beyond && err == nil {
			edits, err = edits+1, m.apply(edit, tables)
		}
	})
	// Each edit is synced before the next is written, so only the last can be torn.
	if err == nil && (edits == 0 || e.intact < durable || e.recordsBeyond) {
		err = fmt.Errorf("the manifest cannot be read from byte %d on", e.intact)
	}
	for _, number := range slices.Sorted(maps.Keys(tables)) {
		m.tables = append(m.tables, tables[number])
	}
	return m, err
}

// apply relies on an edit's deleted tables coming before its new ones: a table that changes level is among both.
func (m *manifest) apply(edit []byte, tables map[uint64]listedTable) error {
	f := fields{rest: edit}
	for len(f.rest) > 0 {
		switch tag := f.number(); tag {
		case tagComparer:
			f.bytes()
		case tagOldestLog:
			m.oldestLog = f.number()
		case tagNextFile, tagLastSequence, tagPreviousLog:
			f.number()
		case tagDeletedTable:
			_, number := f.number(), f.number()
			delete(tables, number)
		case tagPlainTable, tagTable:
			_, t := f.number(), listedTable{number: f.number(), bytes: int64(f.number())}
			_, _ = f.bytes(), f.bytes() // the first and last keys
			if lowest, highest := f.number(), f.number(); lowest == highest {
				t.sequence = lowest
			}
			for tag == tagTable && !f.broken && f.number() != tagTableEnd {
				f.bytes()
			}
			tables[t.number] = t
		default:
			return fmt.Errorf("the manifest has a field of the unknown kind %d", tag)
		}
	}
	if f.broken {
		return fmt.Errorf("an edit of %d bytes in the manifest is cut short", len(edit))
	}
	return nil
}
