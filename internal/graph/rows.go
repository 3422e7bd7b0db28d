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

// readRows visits rows. All their terms are cut from one copy of the data.
func readRows(data []byte, visit func(weight uint64, q rdf.Quad)) error {
	text := rdf.Term(data)
	var terms [4]rdf.Term
	for at := 0; at < len(data); {
		weight, n := binary.Uvarint(data[at:])
		if at += n; n <= 0 {
			return errMalformedRows
		}
		for i := range terms {
			size, n := binary.Uvarint(data[at:])
			if at += n; n <= 0 || size > uint64(len(data)-at)+1 {
				return errMalformedRows
			}
			if size > 0 {
				terms[i] = text[at : at+int(size)-1]
				at += int(size) - 1
			}
		}
		visit(weight, rdf.Quad{S: terms[0], P: terms[1], O: terms[2], G: terms[3]})
	}
	return nil
}
