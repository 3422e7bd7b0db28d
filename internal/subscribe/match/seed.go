package match

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// Key is a digest that names a solution or a seed. It is part of the storage format.
type Key [16]byte

// Seed is what a changed quad fixes of the solutions that it can make or break,
// by way of one pattern: that pattern's variables.
type Seed struct {
	Key Key
	// Breaks is false if the change can only make solutions.
	Breaks  bool
	pattern int
	row     Row
}

// Seeds returns the distinct seeds of some changes.
func (q *Query) Seeds(puts, deletes []rdf.Quad) []Seed {
	var seeds []Seed
	seen := map[Key]bool{}
	// The deletes come first, so that a seed which a put shares still breaks.
	quads := slices.Concat(deletes, puts)
	for i, p := range q.all {
		inFilter := i >= len(q.main.patterns)
		for at, quad := range quads {
			if !p.admits(quad) {
				continue
			}
			row := make(Row, q.width)
			p.bind(row, quad)
			if key := q.seedKey(i, row); !seen[key] {
				seen[key], seeds = true, append(seeds, Seed{key, inFilter || at < len(deletes), i, row})
			}
		}
	}
	return seeds
}

func (q *Query) seedKey(pattern int, row Row) Key {
	text := []byte{byte(pattern)}
	for _, slot := range q.all[pattern].places {
		switch original := q.originalOf(slot); {
		case slot == fixed:
		case q.identifies[slot]:
			text = appendTerm(text, row[slot])
		case q.identifies[original]:
			// A seed has the twin of a pattern inside a filter, and a solution its original.
			text = appendTerm(text, rdfterm.Fold(cmp.Or(row[slot], row[original])))
		}
	}
	return digest(text)
}

// SeedKeys returns the keys of all the seeds that a solution grows from.
func (q *Query) SeedKeys(row Row) []Key {
	keys := make([]Key, len(q.all))
	for i := range keys {
		keys[i] = q.seedKey(i, row)
	}
	return keys
}

// Identity returns what tells a solution from the others.
func (q *Query) Identity(row Row) Key {
	var text []byte
	for slot, term := range row[:q.firstTwin] {
		if q.identifies[slot] {
			text = appendTerm(text, term)
		}
	}
	for i, t := range q.twins {
		if slot := q.firstTwin + i; row[slot] != t.in(row) && q.isTwinInMain(slot) {
			text = appendTerm(append(text, byte(i)), row[slot])
		}
	}
	return digest(text)
}

func appendTerm(dst []byte, t rdf.Term) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(t))), t...)
}

func digest(text []byte) Key {
	sum := sha256.Sum256(text)
	return Key(sum[:len(Key{})])
}

// Encode spells a row for storage.
func (r Row) Encode() []byte {
	var text []byte
	for _, term := range r {
		text = appendTerm(text, term)
	}
	return text
}

// DecodeRow reads what Encode wrote for a row of this query.
func (q *Query) DecodeRow(data []byte) (Row, error) {
	row := make(Row, q.width)
	for slot := range row {
		if len(data) == 0 && slot >= q.firstTwin {
			row[slot] = q.twins[slot-q.firstTwin].in(row)
			continue
		}
		var whole bool
		row[slot], data, whole = cutTerm(data)
		if !whole {
			return nil, errMalformedRow
		}
	}
	return row, nil
}

var errMalformedRow = errors.New("a stored solution is malformed")

// cutTerm undoes appendTerm.
func cutTerm(data []byte) (t rdf.Term, rest []byte, whole bool) {
	size, n := binary.Uvarint(data)
	if n <= 0 || size > uint64(len(data)-n) {
		return "", nil, false
	}
	return rdf.Term(data[n : n+int(size)]), data[n+int(size):], true
}
