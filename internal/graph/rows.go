package graph

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/rdf"
)

// rowWriter writes weighted quads in the format that protocol.Selection describes.
// The write log uses it too, with weight 1 for a put and 0 for a delete.
type rowWriter struct {
	bytes []byte
	// last locates the previous row's terms in bytes.
	last [4]struct{ start, end int }
}

func (w *rowWriter) add(weight uint64, row *quadkey.Row) {
	w.bytes = binary.AppendUvarint(w.bytes, weight)
	for i, term := range row {
		addTerm(w, i, term, bytes.Equal(w.previous(i), term))
	}
}

func (w *rowWriter) addQuad(weight uint64, q rdf.Quad) {
	w.bytes = binary.AppendUvarint(w.bytes, weight)
	for i, term := range [...]rdf.Term{q.S, q.P, q.O, q.G} {
		addTerm(w, i, term, string(w.previous(i)) == string(term))
	}
}

func (w *rowWriter) previous(i int) []byte { return w.bytes[w.last[i].start:w.last[i].end] }

func addTerm[T rdf.Term | []byte](w *rowWriter, i int, term T, repeated bool) {
	if repeated {
		w.bytes = append(w.bytes, 0)
		return
	}
	w.bytes = append(binary.AppendUvarint(w.bytes, uint64(len(term))+1), term...)
	w.last[i].start, w.last[i].end = len(w.bytes)-len(term), len(w.bytes)
}

var errMalformedRows = errors.New("malformed rows")

// rowReader reads rows, whose terms it cuts from their text.
type rowReader struct {
	rest  rdf.Term
	terms [4]rdf.Term
}

// number reads a uvarint.
func (r *rowReader) number() (n uint64, ok bool) {
	for i := 0; i < len(r.rest) && i < binary.MaxVarintLen64; i++ {
		b := r.rest[i]
		if n |= uint64(b&0x7f) << (7 * i); b < 0x80 {
			r.rest = r.rest[i+1:]
			return n, true
		}
	}
	return 0, false
}

// next reads a row into q, and returns its weight.
func (r *rowReader) next(q *rdf.Quad) (uint64, error) {
	weight, ok := r.number()
	for i := 0; ok && i < len(r.terms); i++ {
		var size uint64
		if size, ok = r.number(); size > uint64(len(r.rest))+1 {
			ok = false
		} else if size > 0 {
			r.terms[i], r.rest = r.rest[:size-1], r.rest[size-1:]
		}
	}
	if !ok {
		return 0, errMalformedRows
	}
	q.S, q.P, q.O, q.G = r.terms[0], r.terms[1], r.terms[2], r.terms[3]
	return weight, nil
}

// readRows visits rows. All their terms are cut from one copy of the data.
func readRows(data []byte, visit func(weight uint64, q rdf.Quad)) error {
	var q rdf.Quad
	for r := (rowReader{rest: rdf.Term(data)}); r.rest != ""; {
		weight, err := r.next(&q)
		if err != nil {
			return err
		}
		visit(weight, q)
	}
	return nil
}
