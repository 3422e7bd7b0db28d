package column

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"slices"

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
	var numbering renumbering
	for _, c := range b.Columns {
		used, ids := numbering.of(c)
		dst = binary.AppendUvarint(dst, uint64(len(used)))
		if len(used) == 0 {
			continue
		}
		size := binary.MaxVarintLen32 * (len(used) + len(ids))
		for _, id := range used {
			size += len(c.Dictionary.terms[id])
		}
		dst = slices.Grow(dst, size)
		for _, id := range used {
			term := c.Dictionary.terms[id]
			dst = append(binary.AppendUvarint(dst, uint64(len(term))), term...)
		}
		for _, id := range ids {
			dst = binary.AppendUvarint(dst, uint64(id))
		}
	}
	return dst
}

// renumbering numbers the terms that a column uses, from 1. Its cost follows the rows and not the size of
// the dictionary: in one that is much larger, IDs share places in recent, and a term may be listed twice.
type renumbering struct {
	recent       []renumbered
	used, places []ID
}

type renumbered struct{ id, place ID }

// of returns the IDs that are used, and each row's place among them. Both are valid until the next call.
func (r *renumbering) of(c Column) (used, places []ID) {
	if c.Absent() {
		return nil, nil
	}
	size := 1 << bits.Len(uint(min(c.Dictionary.Len(), 2*len(c.IDs))))
	r.recent = append(r.recent[:0], make([]renumbered, size)...)
	used, places = slices.Grow(r.used[:0], min(len(c.IDs), size)), slices.Grow(r.places[:0], len(c.IDs))
	for _, id := range c.IDs {
		known := &r.recent[int(id)&(size-1)]
		if id == Unbound {
			*known = renumbered{}
		} else if known.id != id {
			used = append(used, id)
			*known = renumbered{id, ID(len(used))}
		}
		places = append(places, known.place)
	}
	r.used, r.places = used, places
	return used, places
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
