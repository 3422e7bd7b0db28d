package column

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/triplemesh/triplemesh/rdf"
)

// An encoded batch is unsigned varints and text:
//
//	rows, columns, 1 if there are weights or else 0, and the weights
//	for each column: the number of its terms, each term's length and text, and unless it has no terms each row's ID

// ErrEncoding means that bytes are not an encoded batch.
var ErrEncoding = errors.New("malformed batch of columns")

// Append encodes a batch, with only the terms that its rows use.
func Append(dst []byte, b Batch) []byte {
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(b.Rows)), uint64(len(b.Columns)))
	if b.Weights == nil {
		dst = append(dst, 0)
	} else {
		dst = append(dst, 1)
	}
	for _, weight := range b.Weights {
		dst = binary.AppendUvarint(dst, uint64(weight))
	}
	var renumbering Memo
	for _, c := range b.Columns {
		used, ids := NewDictionary(0), []ID(nil)
		if !c.Absent() {
			renumbering.Forget()
			ids = renumbering.Map(c, func(old []ID, renumbered []ID) {
				for i, id := range old {
					renumbered[i] = used.Add(c.Dictionary.terms[id])
				}
			})
		}
		dst = binary.AppendUvarint(dst, uint64(used.Len()-1))
		for _, term := range used.terms[1:] {
			dst = append(binary.AppendUvarint(dst, uint64(len(term))), term...)
		}
		for i := 0; i < len(ids) && used.Len() > 1; i++ {
			dst = binary.AppendUvarint(dst, uint64(ids[i]))
		}
	}
	return dst
}

// Decode returns the batch that Append encoded, with one copy of the bytes as its text.
// It takes memory in proportion to their number, whatever they claim.
func Decode(encoded []byte) (Batch, error) {
	d := decoder{bytes: encoded, text: string(encoded)}
	b := Batch{Rows: int(d.number(0, math.MaxInt32))}
	b.Columns = make([]Column, d.count())
	if d.number(0, 1) == 1 && d.has(b.Rows) {
		b.Weights = make([]int64, b.Rows)
		for row := range b.Weights {
			b.Weights[row] = int64(d.number(1, math.MaxInt64))
		}
	}
	for i := range b.Columns {
		b.Columns[i] = d.column(b.Rows)
	}
	if d.failed || d.at != len(encoded) {
		return Batch{}, ErrEncoding
	}
	return b, nil
}

// decoder gives zeros once it has failed.
type decoder struct {
	bytes  []byte
	text   string
	at     int
	failed bool
}

func (d *decoder) number(least, most uint64) uint64 {
	n, size := binary.Uvarint(d.bytes[d.at:])
	if d.failed || size <= 0 || n < least || n > most {
		d.failed = true
		return 0
	}
	d.at += size
	return n
}

// count reads a number of things that take a byte or more each.
func (d *decoder) count() int { return int(d.number(0, uint64(len(d.bytes)-d.at))) }

func (d *decoder) has(bytes int) bool {
	d.failed = d.failed || bytes > len(d.bytes)-d.at
	return !d.failed
}

func (d *decoder) column(rows int) Column {
	terms := d.count()
	if terms == 0 || !d.has(rows) {
		return Column{}
	}
	c := Column{make([]ID, rows), NewDictionary(terms)}
	for range terms {
		if length := int(d.number(1, math.MaxInt32)); d.has(length) {
			c.Dictionary.Add(rdf.Term(d.text[d.at : d.at+length]))
			d.at += length
		}
	}
	for row := range c.IDs {
		c.IDs[row] = ID(d.number(0, uint64(terms)))
	}
	return c
}
