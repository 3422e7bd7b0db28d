package match

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxHeld bounds the solutions, and the quads, that growing from seeds keeps in all.
const maxHeld = 4 * MaxRows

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
	for _, slot := range q.all[pattern].slots {
		if slot != fixed && q.identifies[slot] {
			text = appendTerm(text, row[slot])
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
	for slot, term := range row {
		if q.identifies[slot] {
			text = appendTerm(text, term)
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
		size, n := binary.Uvarint(data)
		if n <= 0 || size > uint64(len(data)-n) {
			return nil, errors.New("a stored solution is malformed")
		}
		row[slot], data = rdf.Term(data[n:n+int(size)]), data[n+int(size):]
	}
	return row, nil
}

// All returns the solutions in a store. One may come several times.
func (e *Evaluator) All(ctx context.Context, from source.Source) ([]Row, error) {
	found, err := e.solve(e.main, []partial{{Row: make(Row, e.width)}}, make([]bool, e.width), scanning(ctx, from))
	return appendRows(nil, found), err
}

// Grow returns the solutions in a store that grow from some seeds, given in the
// order of Seeds. One may come several times.
func (e *Evaluator) Grow(ctx context.Context, from source.Source, seeds []Seed) ([]Row, error) {
	var solutions []Row
	find := remembering(scanning(ctx, from))
	for len(seeds) > 0 {
		pattern := seeds[0].pattern
		bound := make([]bool, e.width)
		for _, slot := range e.all[pattern].slots {
			if slot != fixed {
				bound[slot] = e.identifies[slot]
			}
		}
		var rows []partial
		for ; len(seeds) > 0 && seeds[0].pattern == pattern; seeds = seeds[1:] {
			rows = append(rows, partial{Row: seeds[0].row})
		}
		found, err := e.solve(e.main, rows, bound, find)
		if err != nil {
			return nil, err
		}
		if solutions = appendRows(solutions, found); len(solutions) > maxHeld {
			return nil, errTooManyRows
		}
	}
	return solutions, nil
}

func appendRows(rows []Row, found []partial) []Row {
	for _, p := range found {
		rows = append(rows, p.Row)
	}
	return rows
}

// remembering saves the round trips of seeds that lead to the same solutions, as those of one event do.
func remembering(find lookup) lookup {
	type question struct {
		pattern *pattern
		Anchor
	}
	answers, held := map[question][]rdf.Quad{}, 0
	return func(p *pattern, anchors []Anchor, visit func(rdf.Quad) error) error {
		var missing []Anchor
		fresh := map[Anchor][]rdf.Quad{}
		for _, a := range anchors {
			if _, known := answers[question{p, a}]; !known {
				missing, fresh[a] = append(missing, a), nil
			}
		}
		if len(missing) > 0 {
			err := find(p, missing, func(q rdf.Quad) error {
				a := missing[0].Shape.Of(q)
				if quads, wanted := fresh[a]; wanted {
					fresh[a] = append(quads, q)
					held++
				}
				if held > maxHeld {
					return errTooManyRows
				}
				return nil
			})
			if err != nil {
				return err
			}
		}
		for _, a := range missing {
			answers[question{p, a}] = fresh[a]
			for i, q := range fresh[a] {
				answers[question{p, Anchor{Shapes - 1, q}}] = fresh[a][i : i+1]
			}
		}
		for _, a := range anchors {
			for _, q := range answers[question{p, a}] {
				if err := visit(q); err != nil {
					return err
				}
			}
		}
		return nil
	}
}
