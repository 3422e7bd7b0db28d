package writing

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Constraints are what an edition of the charter demands of the quads in some graphs.
type Constraints interface {
	// Guards returns a test for those graphs, or nil if there are none.
	Guards(c *charter.Charter) func(graph rdf.Term) bool
	// Check returns why a write must be refused. The write commits only if all that it reads in before is still so.
	Check(ctx context.Context, c *charter.Charter, before source.Source, changes func(visit func(q rdf.Quad, put bool) error) error) error
}

// errGuardedShare ends a shared write that has come under new constraints. Each of its commits then goes on alone.
var errGuardedShare = errors.New("a commit that must be checked cannot share a write")

// maxNotedGraphs bounds a graphSet.
const maxNotedGraphs = 1024

// graphSet is the graphs that a write changes, so that one which has none that is guarded need not be read again.
type graphSet struct {
	last rdf.Term
	// sorted is nil once isPartial is set, which stands for any graph.
	sorted    []rdf.Term
	isPartial bool
}

func (s *graphSet) add(graph rdf.Term) {
	if s.isPartial || graph == s.last && s.sorted != nil {
		return
	}
	at, found := slices.BinarySearch(s.sorted, graph)
	switch {
	case found:
	case len(s.sorted) == maxNotedGraphs:
		*s = graphSet{isPartial: true}
		return
	default:
		s.sorted = slices.Insert(s.sorted, at, rdf.Term(strings.Clone(string(graph))))
	}
	s.last = s.sorted[at]
}

// isGuarded reports whether the constraints of an edition may concern one of some writes.
func (w Writer) isGuarded(c *charter.Charter, writes ...*graphSet) bool {
	if w.Constraints == nil {
		return false
	}
	guards := w.Constraints.Guards(c)
	return guards != nil && slices.ContainsFunc(writes, func(s *graphSet) bool { return s.isPartial || slices.ContainsFunc(s.sorted, guards) })
}

// check has the constraints look at a write, through a session that tracks its reads.
func (w Writer) check(ctx context.Context, p Pending, reads *shard.Session) error {
	if len(p.Notes) > 1 {
		return errGuardedShare
	}
	return w.Constraints.Check(ctx, p.Log.Charter(), w.Reads.ReadIn(reads), func(visit func(rdf.Quad, bool) error) error {
		for i := range p.Chunks {
			chunk, err := p.Log.Chunk(ctx, i)
			if err != nil {
				return err
			}
			if kindOf(chunk) != QuadChunk {
				continue
			}
			var refusal error
			err = Changes(chunk, func(q rdf.Quad, put bool) {
				if refusal == nil && q.G != quadkey.InferredGraph {
					refusal = visit(q, put)
				}
			})
			if err != nil || refusal != nil {
				return cmp.Or(err, refusal)
			}
		}
		return nil
	})
}
