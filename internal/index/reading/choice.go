package reading

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// This file chooses the index by cost, for the patterns of a query that lie in a few named graphs.
//
// Atlas keeps a predicate's quads together whatever their graphs, and the CAN a graph's whatever their predicates. So a
// pattern costs its quads in all graphs through the one, and all the quads of its graphs through the other.

// docs/sparql.md states these.
const (
	// Graphs of up to tinyGraphs quads cost less to read than an estimate from Atlas does.
	tinyGraphs = 1024
	// Counting them stops at largeGraphs, from which they are left to Atlas.
	largeGraphs = 1 << 15
	// atlasAdvantage is how many keys of Atlas cost as much as one of the CAN, since holders can run fragments on them.
	atlasAdvantage = 4
)

// choices are the patterns that a series of reads takes through the CAN. The zero value has none.
type choices struct {
	mu       sync.Mutex
	byGraphs map[string]*graphChoice
}

// graphChoice is for some graphs, of which at least one pattern is cheaper through the CAN.
type graphChoice struct {
	isTiny bool
	// patterns has those that are, by patternKey.
	patterns map[string]bool
}

func graphsKey(req *source.Request) string { return fmt.Sprint(req.Graphs.Only) }

func patternKey(req *source.Request) string { return fmt.Sprint(req.Triples, req.Objects) }

// add notes that a request is cheaper through the CAN. So then is all of its predicate.
func (c *choices) add(req *source.Request, isTiny bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byGraphs == nil {
		c.byGraphs = map[string]*graphChoice{}
	}
	key := graphsKey(req)
	if c.byGraphs[key] == nil {
		c.byGraphs[key] = &graphChoice{isTiny: isTiny, patterns: map[string]bool{}}
	}
	patterns := c.byGraphs[key].patterns
	patterns[patternKey(req)], patterns[patternKey(&source.Request{Triples: []source.Triple{{P: req.Triples[0].P}}})] = true, true
}

// has also takes look-ups by subject, since a graph's subjects lie in a few zones and in every shard of Atlas.
func (c *choices) has(req *source.Request) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.byGraphs) == 0 {
		return false
	}
	choice := c.byGraphs[graphsKey(req)]
	return choice != nil && (choice.isTiny || req.Triples[0].S != "" || len(req.Triples) == 1 && choice.patterns[patternKey(req)])
}

// mayChoose reports whether either index could serve a request, and it names the graphs that it reads.
func (r *readSession) mayChoose(req *source.Request) bool {
	return r.Via == "" && r.chosen != nil && len(req.Triples) > 0 && !req.Merge && req.Clue == nil &&
		len(req.Graphs.Only) > 0 && !slices.Contains(req.Graphs.Only, "")
}

// through returns the session, or the same one held to the CAN if that has been chosen for a request.
func (r *readSession) through(req *source.Request) *readSession {
	if !r.mayChoose(req) || !r.chosen.has(req) {
		return r
	}
	return r.heldTo(CAN)
}

func (r *readSession) heldTo(index Index) *readSession {
	held := *r
	held.Via = index
	return &held
}

// chooseIndexes is Estimate for requests that have ChoosesIndex. It takes a round trip to count the graphs, and
// one more to ask Atlas about the patterns of those that are neither tiny nor large. Statistics spare both.
func (r *readSession) chooseIndexes(ctx context.Context, reqs []source.Request) ([]source.Size, error) {
	var open []int
	var graphs []source.Request
	places := map[string]int{}
	for i := range reqs {
		if req := &reqs[i]; r.mayChoose(req) && r.Statistics != nil {
			open = append(open, i)
			if _, asked := places[graphsKey(req)]; !asked {
				places[graphsKey(req)] = len(graphs)
				graphs = append(graphs, source.Request{Triples: []source.Triple{{}}, Graphs: req.Graphs, Stats: req.Stats})
			}
		}
	}
	sizes := make([]source.Size, len(reqs))
	counts, err := r.estimate(ctx, graphs, "count", (*readSession).countInCAN)
	if err != nil {
		return sizes, unlessUnavailable(err)
	}
	countOf := func(i int) int64 { return counts[places[graphsKey(&reqs[i])]].Quads }
	choose := func(i int) {
		r.chosen.add(&reqs[i], countOf(i) <= tinyGraphs)
		sizes[i].ByGraph = true
	}
	var doubtful []int
	var inAllGraphs []source.Request
	for _, i := range open {
		if req := reqs[i]; countOf(i) <= tinyGraphs {
			choose(i)
		} else if countOf(i) < largeGraphs {
			req.Graphs = source.Graphs{Within: req.Graphs.Within}
			doubtful, inAllGraphs = append(doubtful, i), append(inAllGraphs, req)
		}
	}
	inAtlas, err := r.estimate(ctx, inAllGraphs, "", (*readSession).measure)
	for at, i := range doubtful {
		if err == nil && inAtlas[at].Quads > atlasAdvantage*countOf(i) {
			choose(i)
		}
	}
	return sizes, unlessUnavailable(err)
}

// unlessUnavailable keeps a shard that only the choice needs from failing the query.
func unlessUnavailable(err error) error {
	if errors.Is(err, fault.ErrUnavailable) {
		return nil
	}
	return err
}

// countInCAN measures exactly. A zone's tally is of all its graphs, so a guess from that would be far too high.
func (r *readSession) countInCAN(ctx context.Context, req source.Request) (size source.Size, err error) {
	req.Offset, req.Limit = 0, largeGraphs
	size.Quads, err = r.heldTo(CAN).Count(ctx, req)
	return size, err
}
