package graph

import (
	"encoding/binary"
	"errors"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/rdf"
)

// rowWriter writes weighted quads in the format that protocol.Selection describes.
// The write log uses it too, with weight 1 for a put and 0 for a delete.
type rowWriter struct {
	bytes []byte
	// last locates the previous row's terms in bytes.
	last [4]struct{ start, size int }
	// constant marks the positions at which every row has one term, or none.
	constant [4]bool
}

func (w *rowWriter) add(weight uint64, row *quadkey.Row) { addRow(w, weight, (*[4][]byte)(row)) }

func (w *rowWriter) addQuad(weight uint64, q rdf.Quad) {
	addRow(w, weight, &[4]rdf.Term{q.S, q.P, q.O, q.G})
}

func addRow[T rdf.Term | []byte](w *rowWriter, weight uint64, terms *[4]T) {
	out := binary.AppendUvarint(w.bytes, weight)
	for i := range terms {
		term, last := terms[i], &w.last[i]
		// Neighbouring IRIs differ near their ends.
		if n := len(term); n == last.size && (n == 0 || w.constant[i] || term[n-min(n, 2)] == out[last.start+n-min(n, 2)] && string(term) == string(out[last.start:][:n])) {
			out = append(out, 0)
			continue
		}
		out = binary.AppendUvarint(out, uint64(len(term))+1)
		last.start, last.size = len(out), len(term)
		out = append(out, term...)
	}
	w.bytes = out
}

var errMalformedRows = errors.New("malformed rows")

// rowReader reads rows, whose terms it cuts from their text.
type rowReader struct {
	rest  rdf.Term
	terms [4]rdf.Term
}

// uvarint returns the number at a place in a text, and the place after it. That is past the text if there is none.
func uvarint(text rdf.Term, at int) (n uint64, after int) {
	for shift := 0; at < len(text) && shift < 64; at, shift = at+1, shift+7 {
		n |= uint64(text[at]&0x7f) << shift
		if text[at] < 0x80 {
			return n, at + 1
		}
	}
	return 0, len(text) + 1
}

// next reads a row into q, and returns its weight.
func (r *rowReader) next(q *rdf.Quad) (uint64, error) {
	text := r.rest
	weight, at := uvarint(text, 0)
	for i := range r.terms {
		if at < len(text) && text[at] == 0 {
			at++
			continue
		}
		var size uint64
		size, at = uvarint(text, at)
		if at > len(text) || size-1 > uint64(len(text)-at) {
			return 0, errMalformedRows
		}
		r.terms[i] = text[at : at+int(size-1)]
		at += int(size - 1)
	}
	r.rest = text[at:]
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
