package rdfio

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"io"
	"slices"

	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// passDeletes is about how many deleted quads a Patch remembers at once, at deleteBytes each. Beyond that it goes over its rows again.
	passDeletes = 1 << 19
	deleteBytes = 64
	// rowMarkBytes is the size of a row's mark: whether it deletes, and two hashes of its quad.
	rowMarkBytes = 17
)

// Patch gathers the rows of any number of RDF Patch documents, through Options.Patch, in a temporary file.
// The zero value is ready. It belongs to one goroutine, and must be closed.
type Patch struct {
	// rows has each row's quad, and marks its mark. Both are nil before the first patch.
	rows, marks *spool
	footprint   *footprint
	seeds       [2]maphash.Seed
	count       uint64
	// dropped has a bit for each row that is to have no effect.
	dropped []uint64
	// lateDeletes counts those that follow an add.
	lateDeletes uint64
	hasAdds     bool
	// afterQuads says that another kind of document has been parsed with this Patch.
	afterQuads bool
	scratch    []byte
}

func (p *Patch) begin(ctx context.Context, opts Options) error {
	switch {
	case p == nil:
		return errors.New("this is an RDF Patch, which only a plain put applies")
	case p.afterQuads:
		return errors.New("this is an RDF Patch, which cannot follow another kind of document in one put; put the others first, and then the patches")
	case p.rows == nil:
		p.rows, p.marks = &spool{dir: opts.TempDir, footprint: newFootprint(ctx, opts)}, &spool{dir: opts.TempDir, footprint: newFootprint(ctx, opts)}
		p.footprint, p.seeds = newFootprint(ctx, opts), [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}
	}
	return nil
}

func (p *Patch) add(deletes bool, quads []rdf.Quad) error {
	kind := byte(0)
	if deletes {
		kind = 1
	}
	for _, q := range quads {
		row := binary.AppendUvarint(p.scratch[:0], uint64(kind))
		for _, term := range [...]rdf.Term{q.S, q.P, q.O, q.G} {
			row = append(binary.AppendUvarint(row, uint64(len(term))), term...)
		}
		p.scratch = append(row, kind)
		for _, seed := range p.seeds {
			p.scratch = binary.BigEndian.AppendUint64(p.scratch, maphash.Bytes(seed, row[1:]))
		}
		_, rowErr := p.rows.Write(row)
		_, markErr := p.marks.Write(p.scratch[len(row):])
		if err := errors.Join(rowErr, markErr); err != nil {
			return err
		}
		if p.count%64 == 0 {
			p.dropped = append(p.dropped, 0)
		}
		p.count, p.hasAdds = p.count+1, p.hasAdds || !deletes
		if deletes && p.hasAdds {
			p.lateDeletes++
		}
	}
	return p.footprint.reach(int64(cap(p.scratch)) + int64(8*cap(p.dropped)) + deleteBytes*int64(min(p.lateDeletes, passDeletes)))
}

func (p *Patch) drop(row uint64)           { p.dropped[row/64] |= 1 << (row % 64) }
func (p *Patch) isDropped(row uint64) bool { return p.dropped[row/64]&(1<<(row%64)) != 0 }

func (p *Patch) dropFrom(row uint64) {
	for ; row < p.count; row++ {
		p.drop(row)
	}
}

// Apply passes on the rows in batches, as Parse does, for a write in which a put wins over a delete. It leaves out the rows
// of aborted transactions, and each add that a later row deletes. So the write ends as if the rows had been applied in order.
func (p *Patch) Apply(ctx context.Context, emit func(deletes bool, quads []rdf.Quad) error) error {
	if p.count == 0 {
		return nil
	}
	if err := p.dropUndone(ctx, (p.lateDeletes+passDeletes-1)/passDeletes); err != nil {
		return err
	}
	stream, err := p.rows.rewind()
	if err != nil {
		return err
	}
	var batches [2][]rdf.Quad
	size, in := 0, bufio.NewReader(stream)
	for row := range p.count {
		kind, q, err := p.readRow(in)
		if err != nil {
			return err
		}
		if !p.isDropped(row) {
			batches[kind], size = append(batches[kind], q), size+len(q.S)+len(q.P)+len(q.O)+len(q.G)
		}
		if len(batches[kind]) < batchQuads && size < batchBytes && row+1 < p.count {
			continue
		}
		for kind, batch := range batches {
			if len(batch) > 0 && err == nil {
				err = emit(kind == 1, batch)
			}
			batches[kind], size = batch[:0], 0
		}
		if err := errors.Join(err, ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func (p *Patch) readRow(in *bufio.Reader) (kind byte, q rdf.Quad, err error) {
	kind, err = in.ReadByte()
	for _, term := range [...]*rdf.Term{&q.S, &q.P, &q.O, &q.G} {
		var size uint64
		if err == nil {
			size, err = binary.ReadUvarint(in)
		}
		if err == nil {
			p.scratch = slices.Grow(p.scratch[:0], int(size))[:size]
			_, err = io.ReadFull(in, p.scratch)
			*term = rdf.Term(p.scratch)
		}
	}
	return kind & 1, q, err
}

// dropUndone drops each add that a later row deletes. Each pass takes a share of the quads, by their hashes.
func (p *Patch) dropUndone(ctx context.Context, passes uint64) error {
	lastDelete := map[[2]uint64]uint64{}
	for pass := range passes {
		clear(lastDelete)
		afterAdd := false
		err := p.eachMark(ctx, func(row uint64, deletes bool, quad [2]uint64) {
			afterAdd = afterAdd || !deletes
			if deletes && afterAdd && quad[0]%passes == pass {
				lastDelete[quad] = row
			}
		})
		if err != nil {
			return err
		}
		err = p.eachMark(ctx, func(row uint64, deletes bool, quad [2]uint64) {
			if !deletes && quad[0]%passes == pass && lastDelete[quad] > row {
				p.drop(row)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// eachMark visits the rows that have not been dropped.
func (p *Patch) eachMark(ctx context.Context, visit func(row uint64, deletes bool, quad [2]uint64)) error {
	stream, err := p.marks.rewind()
	in, mark := bufio.NewReader(stream), make([]byte, rowMarkBytes)
	for row := uint64(0); row < p.count && err == nil; row++ {
		_, err = io.ReadFull(in, mark)
		if err == nil && !p.isDropped(row) {
			visit(row, mark[0] == 1, [2]uint64{binary.BigEndian.Uint64(mark[1:]), binary.BigEndian.Uint64(mark[9:])})
		}
	}
	return errors.Join(err, ctx.Err())
}

// Close removes the temporary files.
func (p *Patch) Close() {
	if p.rows != nil {
		p.rows.discard()
		p.marks.discard()
		p.footprint.release()
	}
}

// PatchWriter writes an RDF Patch of one transaction. Each call of the underlying writer is whole rows.
type PatchWriter struct {
	out io.Writer
	row []byte
}

// NewPatchWriter begins a patch with some headers, each a name and a value.
func NewPatchWriter(out io.Writer, headers ...[2]string) (*PatchWriter, error) {
	w := &PatchWriter{out: out}
	for _, header := range headers {
		w.row = append(w.row, "H "+header[0]+" "+rdf.Literal(header[1]).String()+" .\n"...)
	}
	_, err := out.Write(append(w.row, "TX .\n"...))
	return w, err
}

// Write adds a row.
func (w *PatchWriter) Write(deletes bool, q rdf.Quad) error {
	code := "A "
	if deletes {
		code = "D "
	}
	w.row = append(q.Append(append(w.row[:0], code...)), '\n')
	_, err := w.out.Write(w.row)
	return err
}

// Commit ends the patch. Without it, the patch is refused when it is read.
func (w *PatchWriter) Commit() error {
	_, err := io.WriteString(w.out, "TC .\n")
	return err
}
