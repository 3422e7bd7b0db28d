package outbox

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/rdf"
)

// chunkBytes is the size from which gathered changes go to disk. In a chunk, each
// is one of the bytes below and four terms, each after its length as a uvarint.
const (
	chunkBytes = 1 << 20
	deleteMark = 0
	putMark    = 1
)

var (
	errDamagedChunk = errors.New("a queued write is damaged on this node's disk")
	errHasRead      = fault.Mark(errors.ErrUnsupported, errors.New("a write that depends on the stored quads cannot be queued"))
)

// Read implements source.Store. It does not see what is queued.
func (o *Outbox) Read() source.Snapshot { return o.graph.Read() }

// Write implements source.Store. Its Commit returns once the write is on this node's disk.
func (o *Outbox) Write() source.Write {
	return &write{outbox: o, header: header{ID: o.shards.Runtime.Random()}}
}

type write struct {
	outbox *Outbox
	header
	chunk   []byte
	message string
	// hasRead is set once the write depends on a state, which a queued one cannot.
	hasRead, ended bool
}

func (w *write) Describe(message string) { w.message = message }

// Committed is empty, since the commit is yet to come.
func (*write) Committed() source.Committed { return source.Committed{} }

func (w *write) Reads() source.Snapshot {
	w.hasRead = true
	return w.outbox.Read()
}

func (*write) Keep(context.Context) error    { return nil }
func (*write) Restart(context.Context) error { return errHasRead }

func (w *write) Put(_ context.Context, quads []rdf.Quad) error    { return w.add(putMark, quads) }
func (w *write) Delete(_ context.Context, quads []rdf.Quad) error { return w.add(deleteMark, quads) }

func (w *write) add(mark byte, quads []rdf.Quad) error {
	for _, q := range quads {
		if q.G == rdf.DefaultGraph {
			q.G = ""
		}
		if err := q.Validate(); err != nil {
			return fmt.Errorf("%w: %w", source.ErrInvalid, err)
		}
		w.chunk = append(w.chunk, mark)
		for _, term := range [...]rdf.Term{q.S, q.P, q.O, q.G} {
			w.chunk = append(binary.AppendUvarint(w.chunk, uint64(len(term))), term...)
		}
		if len(w.chunk) >= chunkBytes {
			if err := w.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *write) flush() error {
	if len(w.chunk) == 0 {
		return nil
	}
	records := []store.Record{{Name: w.chunkName(w.Chunks), Value: w.chunk}}
	if w.Chunks == 0 && w.message != "" {
		records = append(records, store.Record{Name: w.messageName(), Value: []byte(w.message)})
	}
	w.Chunks, w.chunk = w.Chunks+1, w.chunk[:0]
	return w.outbox.disk.SetRecords(append(records, w.record(w.openName()))...)
}

func (w *write) Commit(ctx context.Context, _ func(done, total int64)) error {
	if w.ended {
		return errors.New("the write has already ended")
	}
	defer w.Abort()
	if w.hasRead {
		return fault.Refusal(errHasRead)
	}
	if err := errors.Join(ctx.Err(), w.flush()); err != nil {
		return fault.Refusal(err)
	}
	if w.Chunks == 0 {
		return nil
	}
	if caller := rights.CallerOf(ctx); !caller.IsLocal() {
		if err := w.outbox.disk.SetRecords(store.Record{Name: w.authorName(), Value: []byte(caller.Peer + "/" + caller.Token)}); err != nil {
			return fault.Refusal(err)
		}
	}
	if err := w.outbox.enqueue(w.header); err != nil {
		return err
	}
	w.ended = true
	return w.outbox.shards.Sync()
}

func (w *write) Abort() {
	if !w.ended && w.Chunks > 0 {
		_ = w.outbox.disk.SetRecords(w.removal(w.openName())...) // Open removes what stays
	}
	w.ended = true
}

// readChunk returns a chunk's deletes and puts, indexed by their marks.
func readChunk(chunk []byte) (changes [2][]rdf.Quad, err error) {
	if len(chunk) == 0 {
		return changes, errDamagedChunk
	}
	text := rdf.Term(chunk)
	for at := 0; at < len(chunk); {
		mark := chunk[at]
		at++
		var terms [4]rdf.Term
		for i := range terms {
			size, n := binary.Uvarint(chunk[at:])
			if n <= 0 || mark > putMark || size > uint64(len(chunk)-at-n) {
				return changes, errDamagedChunk
			}
			terms[i], at = text[at+n:at+n+int(size)], at+n+int(size)
		}
		changes[mark] = append(changes[mark], rdf.Quad{S: terms[0], P: terms[1], O: terms[2], G: terms[3]})
	}
	return changes, nil
}
