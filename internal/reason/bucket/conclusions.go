package bucket

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/rdf"
)

// Conclusions visits, once each, the worker's triples that some rule concludes and that the unnamed graph lacks. It follows the last pass of every worker.
// Then it visits those that the worker has taken over. The slice lasts only for the visit.
func (s *Share) Conclusions(visit func([]rdf.Quad) error) error {
	var quads []rdf.Quad
	for _, b := range s.buckets {
		c, blocks := s.newCloser(b), s.unlessInert(slices.Concat(b.closed, s.inboxOf(b)))
		c.expect(blocks)
		if err := c.load(blocks); err != nil {
			return err
		}
		quads = quads[:0]
		for at, r := range c.rows {
			if c.marks[at]&(concluded|shown) == concluded {
				t := c.spell(r)
				quads = append(quads, rdf.Quad{S: t[0], P: t[1], O: t[2]})
			}
		}
		c.release()
		if err := visit(quads); err != nil {
			return err
		}
	}
	s.mu.Lock()
	taken := s.taken
	s.mu.Unlock()
	for _, stored := range taken {
		batch, err := s.get(stored)
		if err != nil {
			return err
		}
		quads = quads[:0]
		for row := range batch.Rows {
			t := tripleAt(batch, row)
			quads = append(quads, rdf.Quad{S: t[0], P: t[1], O: t[2]})
		}
		if err := visit(quads); err != nil {
			return err
		}
	}
	return nil
}

// HandOver gives the Conclusions as parcels, numbered from 0, for another worker to TakeOver.
func (s *Share) HandOver(send func(number int, parcel []byte) error) error {
	sent := 0
	return s.Conclusions(func(quads []rdf.Quad) error {
		var p parcel
		for i, q := range quads {
			p.add(rules.Triple{q.S, q.P, q.O}, concluded)
			if p.isFull() || i == len(quads)-1 {
				if err := send(sent, column.Append(nil, p.batch())); err != nil {
					return err
				}
				sent++
			}
		}
		return nil
	})
}

// TakeOver adds another worker's next parcel to the Conclusions. It ignores one that has come before.
func (s *Share) TakeOver(from, number int, encoded []byte) error {
	batch, err := column.Decode(encoded)
	if err != nil || !isParcel(batch) || from < 0 || from >= s.Workers {
		return ErrMalformed
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case number < s.takenFrom[from]:
		return nil
	case number > s.takenFrom[from]:
		return ErrMalformed
	}
	stored, err := s.spool.put(batch)
	if err == nil {
		s.taken, s.takenFrom[from] = append(s.taken, stored), number+1
	}
	return err
}
