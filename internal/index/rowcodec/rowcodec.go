// Package rowcodec writes and reads rows, the format in which quads travel. protocol.Selection describes it.
//
// A row is a weight and four terms. A term that equals the one above it takes a single byte, so
// rows can only be read from the start. In a holder's output the weight is a count. In the write log
// it is 1 for a put and 0 for a delete.
package rowcodec

import (
	"encoding/binary"
	"errors"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/rdf"
)

// Writer writes rows. The zero value is ready.
type Writer struct {
	Bytes []byte
	// last locates the previous row's terms in Bytes.
	last [4]struct{ start, size int }
	// Constant marks the positions at which every row has one term, or none.
	Constant [4]bool
}

// Add writes a row.
func (w *Writer) Add(weight uint64, row *quadkey.Row) { addRow(w, weight, (*[4][]byte)(row)) }

// AddQuad writes a quad as a row.
func (w *Writer) AddQuad(weight uint64, q rdf.Quad) {
	addRow(w, weight, &[4]rdf.Term{q.S, q.P, q.O, q.G})
}

func addRow[T rdf.Term | []byte](w *Writer, weight uint64, terms *[4]T) {
	out := binary.AppendUvarint(w.Bytes, weight)
	for i := range terms {
		term, last := terms[i], &w.last[i]
		// Neighbouring IRIs differ near their ends.
		if n := len(term); n == last.size && (n == 0 || w.Constant[i] || term[n-min(n, 2)] == out[last.start+n-min(n, 2)] && string(term) == string(out[last.start:][:n])) {
			out = append(out, 0)
			continue
		}
		out = binary.AppendUvarint(out, uint64(len(term))+1)
		last.start, last.size = len(out), len(term)
		out = append(out, term...)
	}
	w.Bytes = out
}

var errMalformedRows = errors.New("malformed rows")

// Reader reads rows, whose terms it cuts from their text.
type Reader struct {
	// Rest is the text that has yet to be read.
	Rest  rdf.Term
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

// Next reads a row into q, and returns its weight.
func (r *Reader) Next(q *rdf.Quad) (uint64, error) {
	text := r.Rest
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
	r.Rest = text[at:]
	q.S, q.P, q.O, q.G = r.terms[0], r.terms[1], r.terms[2], r.terms[3]
	return weight, nil
}

// Each visits rows. All their terms are cut from one copy of the data.
func Each(data []byte, visit func(weight uint64, q rdf.Quad)) error {
	var q rdf.Quad
	for r := (Reader{Rest: rdf.Term(data)}); r.Rest != ""; {
		weight, err := r.Next(&q)
		if err != nil {
			return err
		}
		visit(weight, q)
	}
	return nil
}
