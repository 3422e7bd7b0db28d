package segment

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sort"
)

// Seek returns the first entry whose key is not below the given one, or Len. The key need not have the shape.
func (r *Reader) Seek(key []byte) int {
	rows := r.Rows()
	// past reports whether the keys of a row are all above the key. If they start as it does, rest is what follows in it.
	past := func(row int) (order int, rest []byte) {
		var buffer [1 + hashBytes]byte
		start := r.appendStart(buffer[:0], row)
		if order := bytes.Compare(start, key[:min(len(start), len(key))]); order != 0 {
			return order, nil
		}
		if len(key) == len(start) {
			return 1, nil
		}
		return compareField(r.Term(rows.IDs[row]), key[len(start):])
	}
	row := sort.Search(len(rows.IDs), func(row int) bool {
		order, _ := past(row)
		return order >= 0
	})
	first := int(rows.Starts[row])
	if row == len(rows.IDs) {
		return first
	}
	order, rest := past(row)
	if order > 0 || len(rest) == 0 {
		return first
	}
	return first + sort.Search(int(rows.Starts[row+1])-first, func(i int) bool { return r.tailReaches(first+i, rest) })
}

// Lookup returns the entry that has a key, if there is one. It compares IDs, and so decodes at most one block of the
// dictionary for each field. Of a key that is absent, a hash or a term usually is too, and then no column is decoded.
func (r *Reader) Lookup(key []byte) (entry int, found bool) {
	fields, fits := r.segment.split(key)
	if !fits {
		return 0, false
	}
	lo, hi := 0, r.segment.rowCount
	if r.segment.Hashed {
		lo, hi = narrow(r.Hashes(), lo, hi, binary.BigEndian.Uint32(key[1:]))
	}
	var ids [Fields]ID
	for f := 0; f < Fields && lo < hi; f++ {
		term := r.find(string(fields[f]), r.termBlock)
		if !term.found {
			return 0, false
		}
		ids[f] = term.id
	}
	if lo == hi {
		return 0, false
	}
	rows := r.Rows()
	lo, hi = narrow(rows.IDs, lo, hi, ids[0])
	lo, hi = int(rows.Starts[lo]), int(rows.Starts[hi])
	for f := 1; f < Fields && lo < hi; f++ {
		lo, hi = narrow(r.Column(f), lo, hi, ids[f])
	}
	return lo, lo < hi
}

// narrow returns the part of an ascending stretch of a column that has a value.
func narrow[T uint16 | uint32](column []T, lo, hi int, value T) (first, end int) {
	first, _ = slices.BinarySearch(column[lo:hi], value)
	first += lo
	return first, first + sort.Search(hi-first, func(i int) bool { return column[first+i] > value })
}

// compareField compares a field and its end byte with as much of a key, and returns the rest of that if they are equal.
func compareField(field string, key []byte) (order int, rest []byte) {
	switch start := key[:min(len(field), len(key))]; {
	case field < string(start):
		return -1, nil
	case field > string(start), len(key) == len(field):
		return 1, nil
	case key[len(field)] != 0:
		return -1, nil
	}
	return 0, key[len(field)+1:]
}

// tailReaches reports whether what follows the head in an entry's key is not below some bytes.
func (r *Reader) tailReaches(entry int, tail []byte) bool {
	for f := 1; f < Fields && len(tail) > 0; f++ {
		field := r.Term(r.Column(f)[entry])
		if f == Fields-1 && !r.segment.Hashed {
			return field >= string(tail)
		}
		var order int
		order, tail = compareField(field, tail)
		if order != 0 {
			return order > 0
		}
	}
	return len(tail) == 0
}

// appendStart appends what comes before the fields in the keys of a row.
func (r *Reader) appendStart(dst []byte, row int) []byte {
	dst = append(dst, r.segment.Space)
	if r.segment.Hashed {
		return binary.BigEndian.AppendUint32(dst, r.Hashes()[row])
	}
	return dst
}

// AppendHead appends the Head of the keys of a row.
func (r *Reader) AppendHead(dst []byte, row int) []byte {
	return append(append(r.appendStart(dst, row), r.Term(r.Rows().IDs[row])...), 0)
}

func (r *Reader) appendField(dst []byte, field int, id ID) []byte {
	dst = append(dst, r.Term(id)...)
	if field == Fields-1 && !r.segment.Hashed {
		return dst
	}
	return append(dst, 0)
}

// AppendKey appends an entry's key.
func (r *Reader) AppendKey(dst []byte, entry int) []byte {
	dst = r.AppendHead(dst, r.Rows().Of(entry))
	for f := 1; f < Fields; f++ {
		dst = r.appendField(dst, f, r.Column(f)[entry])
	}
	return dst
}

// Speller spells the entries of one segment after another. It writes only the fields that differ from the last key's.
type Speller struct {
	reader   *Reader
	rows     *Rows
	columns  [Fields][]ID
	versions *versions
	// key is the last one spelled, which is in row and has the fields in last. Field f starts at starts[f].
	key    []byte
	row    int
	last   [Fields]ID
	starts [Fields + 1]int
	value  []byte
}

// Entry returns an entry of a segment. Its bytes last until the next call.
func (s *Speller) Entry(r *Reader, entry int) (key []byte, version uint64, value []byte) {
	same := s.reader == r
	if !same {
		s.reader, s.rows, s.versions, s.row = r, r.Rows(), r.versions(), 0
		for f := 1; f < Fields; f++ {
			s.columns[f] = r.Column(f)
		}
	}
	if starts := s.rows.Starts; !same || entry < int(starts[s.row]) || entry >= int(starts[s.row+1]) {
		if entry == int(starts[s.row+1]) {
			s.row++
		} else {
			s.row = s.rows.Of(entry)
		}
		s.key = r.AppendHead(s.key[:0], s.row)
		s.starts[1], same = len(s.key), false
	}
	for f := 1; f < Fields; f++ {
		id := s.columns[f][entry]
		same = same && id == s.last[f]
		if !same {
			s.key = r.appendField(s.key[:s.starts[f]], f, id)
			s.last[f], s.starts[f+1] = id, len(s.key)
		}
	}
	s.value = append(s.value[:0], r.Value(entry)...)
	return s.key, s.versions.of(entry), s.value
}
