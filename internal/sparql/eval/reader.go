package eval

import (
	"hash/maphash"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// read passes every batch of a cursor to each. If the graphs are merged, it passes each triple once.
func (x *Execution) read(cursor source.Cursor, merged bool, each func([]rdf.Quad) error) error {
	seen := tripleSet{account: x.newAccount()}
	defer seen.release()
	var fresh []rdf.Quad
	for {
		if err := x.ctx.Err(); err != nil {
			return err
		}
		quads, err := cursor.Next(x.ctx)
		if err != nil || len(quads) == 0 {
			return err
		}
		if merged {
			fresh, err = seen.keepNew(fresh[:0], quads)
			if err != nil {
				return err
			}
			quads = fresh
		}
		if err := each(quads); err != nil {
			return err
		}
	}
}

// tripleSet remembers triples by 128 bits of hash, which is a fraction of their
// text. The seeds are secret, so a collision is as unlikely as guessing a key.
type tripleSet struct {
	account
	seen map[[2]uint64]struct{}
}

var secondSeed = maphash.MakeSeed()

// keepNew appends to dst the quads whose triples have not been seen.
func (s *tripleSet) keepNew(dst, quads []rdf.Quad) ([]rdf.Quad, error) {
	const entryBytes = 32
	if s.seen == nil {
		s.seen = map[[2]uint64]struct{}{}
	}
	before := len(s.seen)
	for _, q := range quads {
		triple, known := [3]rdf.Term{q.S, q.P, q.O}, len(s.seen)
		s.seen[[2]uint64{maphash.Comparable(hashSeed, triple), maphash.Comparable(secondSeed, triple)}] = struct{}{}
		if len(s.seen) > known {
			dst = append(dst, q)
		}
	}
	return dst, s.take((len(s.seen) - before) * entryBytes)
}
