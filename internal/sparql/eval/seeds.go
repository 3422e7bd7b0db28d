package eval

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

// tags holds two bytes for each number that a row of a batch can be given.
var tags = func() rdf.Term {
	text := make([]byte, 0, 2*maxBatchSize)
	for i := range maxBatchSize {
		text = append(text, byte(i>>8), byte(i))
	}
	return rdf.Term(text)
}()

func tagOf(number int) rdf.Term { return tags[2*number : 2*number+2] }

func numberOf(tag rdf.Term) int { return int(tag[0])<<8 | int(tag[1]) }

// seeder makes the input of a nested pipeline: a numbered row for each distinct
// value that a batch has in some slots.
type seeder struct {
	from, to []plan.Slot
	tag      plan.Slot
	width    int
	distinct keySet
	rowStock
	// numbers holds the number of each row's seed.
	numbers []int
}

func (s *seeder) seedsFor(rows []Row) []Row {
	s.distinct.reset(len(s.from), len(rows))
	s.numbers = slices.Grow(s.numbers[:0], len(rows))
	s.distinct.addEach(len(rows),
		func(keys []rdf.Term, i int) []rdf.Term { return pick(keys, rows[i], s.from) },
		func(number int, _ bool) { s.numbers = append(s.numbers, number) })
	seeds := s.first(s.distinct.count, s.width)
	for number, seed := range seeds {
		clear(seed)
		seed[s.tag] = tagOf(number)
		for i, term := range s.distinct.key(number) {
			seed[s.to[i]] = term
		}
	}
	return seeds
}

func (s *seeder) recycle() {
	s.distinct.recycle()
	s.rowStock.recycle()
}

// withTag returns the slots after that of the seed's number, if there is one.
func (p *pipeline) withTag(slots []plan.Slot) []plan.Slot {
	if p.tag == plan.NoSlot {
		return slots
	}
	return slices.Concat([]plan.Slot{p.tag}, slots)
}

func (p *pipeline) seedNumber(row Row) int {
	if p.tag == plan.NoSlot {
		return 0
	}
	return numberOf(row[p.tag])
}
