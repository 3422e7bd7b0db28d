package store

import (
	"bytes"
	"container/heap"
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/batchrepr"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/sstable/rowblk"
)

// change is one of Pebble's own entries. The value of a range deletion is its end.
type change struct {
	key, value     []byte
	kind           pebble.InternalKeyKind
	sequence, file uint64
}

func byKey(a, b change) int { return bytes.Compare(a.key, b.key) }

// source yields the changes of a table or a log, in key order.
type source struct {
	changes []change
	// The rest is for a table, of which blocks are yet to be read.
	listedTable
	table  *table
	blocks []block.Handle
}

// sources is a heap, by their next keys.
type sources []*source

func (s sources) Len() int           { return len(s) }
func (s sources) Less(i, j int) bool { return byKey(s[i].changes[0], s[j].changes[0]) < 0 }
func (s sources) Swap(i, j int)      { s[i], s[j] = s[j], s[i] }
func (s *sources) Push(x any)        { *s = append(*s, x.(*source)) }
func (s *sources) Pop() (x any) {
	x, *s = (*s)[len(*s)-1], (*s)[:len(*s)-1]
	return x
}

// remains reads the tables and logs of a damaged store one by one, since Pebble reads all or nothing.
type remains struct {
	*folder
	Salvaged
	// listed is set if the manifest could be read. Otherwise every file in the folder counts.
	listed  bool
	tables  []*table
	sources sources
	// ranges are the range deletions yet to begin, in order, and covering those that have.
	ranges, covering []change
}

// skip notes a file if it is damaged, and returns any other error.
func (r *remains) skip(name string, err error) error {
	if !errors.Is(err, ErrDamaged) {
		return err
	}
	r.Skipped = append(r.Skipped, name)
	return nil
}

func (r *remains) open() error {
	if err := r.checkFormat(); err != nil && !errors.Is(err, ErrDamaged) {
		return err
	}
	m, err := r.readManifest()
	r.listed = err == nil
	if !r.listed {
		latest := slices.Max(append(r.numbers(manifestFiles), r.manifest.file))
		if err := r.skip(manifestFiles.name(latest), err); err != nil {
			return err
		}
		m.tables = nil
		for _, number := range r.numbers(tableFiles) {
			m.tables = append(m.tables, listedTable{number: number})
		}
	}
	logs := r.unflushedLogs(m.oldestLog)
	if !r.listed {
		// Most of the logs that the witness has seen were flushed and deleted. The last is deleted only if a later one is there.
		present := r.numbers(logFiles)
		logs = slices.DeleteFunc(logs, func(n uint64) bool { return !slices.Contains(present, n) && n != slices.Max(logs) })
	}
	for i, number := range logs {
		batches, err := r.readLog(number, i == len(logs)-1)
		if err := r.skip(logFiles.name(number), err); err != nil {
			return err
		}
		m.tables = append(m.tables, r.addLog(number, batches)...)
	}
	for _, listed := range m.tables {
		if err := r.skip(tableFiles.name(listed.number), r.addTable(listed)); err != nil {
			return err
		}
	}
	slices.SortFunc(r.ranges, byKey)
	return nil
}

func (r *remains) close() (err error) {
	for _, t := range r.tables {
		err = errors.Join(err, t.close())
	}
	return err
}

// addLog returns the ingested tables that the log names, which are not yet in the manifest.
func (r *remains) addLog(number uint64, batches [][]byte) (ingested []listedTable) {
	log := &source{}
	for _, batch := range batches {
		header, _ := batchrepr.ReadHeader(batch)
		for reader, sequence := batchrepr.Read(batch), uint64(header.SeqNum); len(reader) > 0; sequence++ {
			kind, key, value, _, err := reader.Next()
			if err != nil {
				r.Skipped = append(r.Skipped, logFiles.name(number))
				break
			}
			switch c := (change{key, value, kind, sequence, number}); kind {
			case pebble.InternalKeyKindLogData: // a mark, which has its batch to itself
			case pebble.InternalKeyKindIngestSST:
				table, _ := binary.Uvarint(key)
				ingested = append(ingested, listedTable{number: table, sequence: sequence})
			case pebble.InternalKeyKindRangeDelete:
				r.ranges = append(r.ranges, c)
			default:
				log.changes = append(log.changes, c)
			}
		}
	}
	slices.SortFunc(log.changes, byKey)
	if len(log.changes) > 0 {
		heap.Push(&r.sources, log)
	}
	return ingested
}

func (r *remains) addTable(listed listedTable) error {
	t, err := openTable(r.fs, r.path(tableFiles.name(listed.number)))
	if err != nil {
		return err
	}
	r.tables = append(r.tables, t)
	from := &source{listedTable: listed, table: t}
	from.blocks, _ = t.blocks()
	if r.refill(from) {
		heap.Push(&r.sources, from)
	}
	it, err := t.reader.NewRawRangeDelIter(context.Background(), sstable.NoFragmentTransforms, sstable.NoReadEnv)
	if err != nil {
		return damaged(t.path, err)
	} else if it == nil {
		return nil
	}
	defer it.Close()
	span, err := it.First()
	for ; span != nil; span, err = it.Next() {
		r.ranges = append(r.ranges, change{key: bytes.Clone(span.Start), value: bytes.Clone(span.End), sequence: uint64(span.LargestSeqNum())})
	}
	if err != nil {
		return damaged(t.path, err)
	}
	return nil
}

// refill reads a source's next good block if need be, and reports whether it has any change left.
func (r *remains) refill(from *source) bool {
	for ; len(from.changes) == 0 && len(from.blocks) > 0; from.blocks = from.blocks[1:] {
		if from.readBlock(from.blocks[0]) != nil {
			r.Skipped = append(r.Skipped, tableFiles.name(from.number))
		}
	}
	return len(from.changes) > 0
}

func (s *source) readBlock(h block.Handle) error {
	if err := s.table.check(h); err != nil {
		return err
	}
	data, compression := s.table.buffer[:h.Length], block.CompressionIndicator(s.table.buffer[h.Length])
	if compression != block.NoCompressionIndicator {
		size, err := block.DecompressedLen(compression, data)
		if err != nil {
			return err
		}
		plain := make([]byte, size)
		if err := block.DecompressInto(compression, data, plain); err != nil {
			return err
		}
		data = plain
	}
	c := pebble.DefaultComparer
	it, err := rowblk.NewIter(c.Compare, c.ComparePointSuffixes, c.Split, data, sstable.NoTransforms)
	if err != nil {
		return err
	}
	it.SetHasValuePrefix(true)
	for kv := it.First(); kv != nil; kv = it.Next() {
		s.changes = append(s.changes, change{
			bytes.Clone(kv.K.UserKey), bytes.Clone(kv.InPlaceValue()), kv.Kind(), max(s.sequence, uint64(kv.SeqNum())), s.number,
		})
	}
	return errors.Join(it.Error(), it.Close())
}
