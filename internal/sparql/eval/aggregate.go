package eval

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/cores"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/rdf"
)

// foldedRows are folded at a time, which bounds the terms that are held in their parsed form.
const foldedRows = 2048

// aggregation is an aggregate over columns of a grouper's input. The zero value is COUNT(*).
type aggregation struct {
	// argument is a column, if hasArgument is set.
	argument    int
	hasArgument bool
	// distinct keeps one row of a group for each value of the columns in distinctBy.
	distinct   bool
	distinctBy []int
	// start returns a new group's fold. It is nil for COUNT.
	start func() expr.Fold
}

// aggregateState holds one aggregation's progress in each group.
type aggregateState struct {
	x *Execution
	aggregation
	counts []int64
	folds  []expr.Fold
	// grown counts the bytes that the folds have taken since they started.
	grown int64

	places   column.Memo
	operands []expr.Operand
}

func (s *aggregateState) extend(groups int) {
	if s.start == nil {
		s.counts = lengthened(s.counts, groups)
		return
	}
	for len(s.folds) < groups {
		s.folds = append(s.folds, s.start())
	}
}

func (s *aggregateState) bytes() int64 {
	return 8*int64(cap(s.counts)) + 16*int64(cap(s.folds)) + expr.AccumulatorSize*int64(len(s.folds)) + s.grown
}

// add takes rows, with the number of each one's group and the argument's term.
func (s *aggregateState) add(b column.Batch, groups []int32, argument column.Column) error {
	if s.start == nil {
		return s.count(b, groups, argument)
	}
	if argument.Absent() {
		argument = column.Column{IDs: make([]column.ID, b.Rows), Dictionary: column.NewDictionary(0)}
	}
	step := s.x.scaled(foldedRows)
	for from := 0; from < b.Rows; from += step {
		for i, place := range s.parse(argument.Slice(from, min(from+step, b.Rows))) {
			s.grown += int64(s.operands[place].AddTo(s.folds[groups[from+i]], b.Weight(from+i)))
		}
		if err := s.x.env(0).Err(); err != nil {
			return err
		}
	}
	return s.x.ctx.Err()
}

func (s *aggregateState) count(b column.Batch, groups []int32, argument column.Column) error {
	if s.hasArgument && !argument.Full() {
		groups = slices.Clone(groups)
		for row := range groups {
			if !argument.Bound(row) {
				groups[row] = -1
			}
		}
	}
	return addWeights(s.counts, groups, b)
}

// parse fills operands with a column's distinct terms, on all cores, and returns each row's place there.
func (s *aggregateState) parse(c column.Column) []uint32 {
	s.places.Forget()
	return s.places.Map(c, func(ids []column.ID, places []uint32) {
		s.operands = lengthened(s.operands, len(ids))
		grain := s.x.scaled(expressionGrain)
		cores.Split(len(ids), grain, cores.Workers(len(ids), grain), func(_, from, to int) {
			for i := from; i < to; i++ {
				s.operands[i].Load(c.Dictionary.Term(ids[i]))
				places[i] = uint32(i)
			}
		})
	})
}

func (s *aggregateState) result(group int) rdf.Term {
	if s.start == nil {
		return xsd.NewInteger(s.counts[group]).Term()
	}
	return s.folds[group].Result()
}
