package eval

import (
	"slices"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/search"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// searcher joins with the hits of a search, which it runs for each distinct value of its arguments.
type searcher struct {
	x    *Execution
	step *plan.Search
	out  *outlet
	// slots has that of each result, and then that of the active graph.
	slots []plan.Slot
	// hits are those of the latest arguments, which most often are the only ones.
	hits      *table
	arguments []rdf.Term
}

func (p *pipeline) newSearcher(step *plan.Search, next operator) *searcher {
	s := &searcher{x: p.x, step: step, out: p.newOutlet(next)}
	for _, n := range step.Results {
		s.slots = append(s.slots, n.Slot)
	}
	s.slots = append(s.slots, step.Graph.Slot)
	p.x.atEnd(func() { s.hits.release() })
	return s
}

func (s *searcher) push(b column.Batch, last bool) error {
	if b.Rows == 0 || s.step.Graph.None {
		return s.out.end(last)
	}
	arguments := batchOfColumns(b.Rows)
	for _, n := range s.step.Arguments {
		arguments.Columns = append(arguments.Columns, columnOf(n, b))
	}
	byArguments, err := s.x.newIndex(arguments)
	if err != nil {
		return err
	}
	for number := range byArguments.keys.Len() {
		rows := byArguments.rowsOf(int32(number))
		terms := make([]rdf.Term, len(arguments.Columns))
		for i, c := range arguments.Columns {
			terms[i] = c.Term(int(rows[0]))
		}
		if err := s.run(terms); err != nil {
			return err
		}
		if err := s.hits.join(s.out, b.Keep(slices.Clone(rows)), s.slots); err != nil {
			return err
		}
	}
	return s.out.end(last)
}

// run fills hits.
func (s *searcher) run(arguments []rdf.Term) error {
	if s.hits != nil && slices.Equal(arguments, s.arguments) {
		return nil
	}
	s.hits.release()
	s.hits, s.arguments = s.x.newTable(1), arguments
	asked, err := search.Of(s.step.Written.Predicate, arguments, s.x.config.TextDialect)
	if err != nil {
		return s.step.Written.Fail(err)
	}
	held := s.x.newHolding()
	defer held.Release()
	scope := search.Scope{Source: s.x.config.Source, Graphs: s.step.Graph.Graphs.Graphs, Held: &held, Stats: s.x.costOf(s.step).stats()}
	if s.step.Graph.Slot != plan.NoSlot {
		scope.Apart = search.ByGraph
	} else if s.step.TellsGraph {
		scope.Apart = search.ByQuad
	}
	hits, err := asked.Run(s.x.ctx, scope)
	for some := range slices.Chunk(hits, maxBatchSize) {
		if err := s.hits.store(s.batchOf(some)); err != nil {
			return err
		}
	}
	return err
}

// batchOf returns a column for each of the slots, without the hits that differ from a result that is written as a term.
func (s *searcher) batchOf(hits []search.Hit) column.Batch {
	var rows [][]rdf.Term
	for _, h := range hits {
		score := xsd.NewDouble(h.Score).Term()
		if s.step.Written.Predicate == syntax.TextQuery {
			score = rdf.TypedLiteral(strconv.FormatFloat(h.Score, 'g', -1, 32), xsd.Float.IRI())
		}
		row, agrees := []rdf.Term{h.S, score, h.O, h.G, h.P}[:len(s.step.Results)], true
		for i, n := range s.step.Results {
			agrees = agrees && (n.Term == "" || n.Term.Equal(row[i]))
		}
		if agrees {
			rows = append(rows, append(row, h.G))
		}
	}
	places := upTo[int](len(s.slots))
	for i, slot := range s.slots {
		if slot == plan.NoSlot {
			places[i] = -1
		}
	}
	return batchOfRows(rows, places)
}
