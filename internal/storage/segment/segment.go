// Package segment keeps some thousands of adjacent entries as a dictionary and columns of small integers.
//
// A key is a letter, perhaps a hash, and four fields. All the fields of a segment share one sorted dictionary, so within it
// equal IDs mean equal bytes, and a lower ID means lower bytes. Entries are in key order. A run of entries with the same
// first field is a row: in an ordering by subject, one subject's quads.
//
// A segment never changes. It is stored in parts that are compressed one by one, and a Reader decodes only those that it is
// asked for: a count of one property reads a column, and a point read a few blocks of the dictionary. What has been decoded
// stays with the Segment, for all its readers, as long as a Cache keeps that.
//
// The package knows nothing of quads. format.go has the stored form.
package segment

import (
	"bytes"
	"sync"
	"sync/atomic"
)

const (
	// Fields is the number of fields in a key.
	Fields = 4
	// MaxEntries bounds a segment, so that even with no two fields alike every ID fits.
	MaxEntries = 16000

	hashBytes = 4
	// blockBits is how many bits of an ID pick a term within a block of the dictionary.
	blockBits  = 9
	blockTerms = 1 << blockBits
)

// ID is a term's place in one segment's dictionary.
type ID = uint16

// Shape is the form of the keys in one space. No field holds a zero byte.
type Shape struct {
	// Space is the first byte.
	Space byte
	// Hashed says that four bytes of any value come next, and that every field ends in a zero byte. Otherwise the last field does not.
	Hashed bool
}

func (s Shape) fieldsStart() int {
	if s.Hashed {
		return 1 + hashBytes
	}
	return 1
}

// split returns a key's fields, and whether it has the shape.
func (s Shape) split(key []byte) (fields [Fields][]byte, fits bool) {
	if len(key) <= s.fieldsStart() || key[0] != s.Space {
		return fields, false
	}
	rest := key[s.fieldsStart():]
	for f := range Fields - 1 {
		end := bytes.IndexByte(rest, 0)
		if end < 0 {
			return fields, false
		}
		fields[f], rest = rest[:end], rest[end+1:]
	}
	end := bytes.IndexByte(rest, 0)
	if !s.Hashed {
		fields[Fields-1] = rest
		return fields, end < 0
	}
	fields[Fields-1] = rest[:max(end, 0)]
	return fields, end >= 0 && end == len(rest)-1
}

// Fits reports whether a key has the shape.
func (s Shape) Fits(key []byte) bool {
	_, fits := s.split(key)
	return fits
}

// Head returns the part of a key that Fits which all the keys of its row share.
func (s Shape) Head(key []byte) []byte {
	start := min(len(key), s.fieldsStart())
	return key[:start+bytes.IndexByte(key[start:], 0)+1]
}

// LastField returns what any bytes have from the place on where a key's last field starts.
func (s Shape) LastField(key []byte) []byte {
	rest := key[min(len(key), s.fieldsStart()):]
	for range Fields - 1 {
		_, rest, _ = bytes.Cut(rest, []byte{0})
	}
	return rest
}

// IsHead reports whether what Head has returned for any bytes is a whole head.
func (s Shape) IsHead(head []byte) bool { return len(head) > s.fieldsStart() }

// Segment is what is known of a segment so far. It is safe for concurrent use, and is read through a Reader.
type Segment struct {
	Shape
	entries, terms, rowCount int
	parts                    []part
	// valueStarts has the number of the first value in each block of values, and then the number of values.
	valueStarts []int

	rows       atomic.Pointer[Rows]
	hashes     atomic.Pointer[[]uint32]
	columns    [Fields]atomic.Pointer[[]ID]
	versions   atomic.Pointer[versions]
	firstTerms atomic.Pointer[texts]
	// valued lists the entries that have a value.
	valued atomic.Pointer[[]uint16]
	blocks atomic.Pointer[blocks]

	// These spare a pass over many segments from keeping a block of each one's dictionary.
	soleTerms  [Fields]atomic.Pointer[soleTerm]
	mu         sync.Mutex
	properties map[string]Property
	sought     map[string]foundTerm

	// cache is nil unless the segment has been added to one.
	cache  *Cache
	number uint64
	place  place
}

// blocks are those of a segment's dictionary and values. A Cache may give the segment empty ones, and a Reader keeps to those it has.
type blocks struct {
	terms, values []atomic.Pointer[texts]
	place         place
}

func (s *Segment) termBlocks() int  { return (s.terms + blockTerms - 1) / blockTerms }
func (s *Segment) valueBlocks() int { return len(s.valueStarts) - 1 }

func (s *Segment) newBlocks() *blocks {
	slots := make([]atomic.Pointer[texts], s.termBlocks()+s.valueBlocks())
	return &blocks{terms: slots[:s.termBlocks()], values: slots[s.termBlocks():]}
}

// Rows are the runs of entries that share a first field. Callers must not change them.
type Rows struct {
	// IDs has each row's first field. Row i has the entries from Starts[i] to before Starts[i+1].
	IDs    []ID
	Starts []uint16
}

// Property lists, in order, the entries with one term in their second field, and the row of each. Callers must not change it.
type Property struct{ Rows, Entries []uint16 }

// soleTerm is the term that every entry has in one field, if there is one.
type soleTerm struct {
	text   string
	isSole bool
}

// foundTerm is what Find returns.
type foundTerm struct {
	id    ID
	found bool
}

// versions has each distinct version once. picks is nil if there is only one.
type versions struct {
	distinct []uint64
	picks    []uint16
}

// texts is a list of strings, in one allocation.
type texts struct {
	all string
	// Text i is all[bounds[i]:bounds[i+1]].
	bounds []uint32
}

func (t *texts) len() int        { return len(t.bounds) - 1 }
func (t *texts) at(i int) string { return t.all[t.bounds[i]:t.bounds[i+1]] }
func (t *texts) size() int       { return len(t.all) + 4*len(t.bounds) }

// Table is a run of adjacent live entries: those from Lo to before Hi of a segment. It has at least one.
type Table struct {
	*Reader
	Lo, Hi int
	// SharesFirst and SharesLast say that the row of its first, or last, entry may have entries outside the table.
	SharesFirst, SharesLast bool
}
