package match

import (
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// chainAdvice ends what is said of a query that looks beyond one event.
const chainAdvice = "to join quads of different graphs or writes, use --match chain"

// Caveat returns a warning for a subscription that may never match though it seems to, or that may slow writes down, or else "".
func Caveat(interest source.Interest) string {
	q, err := Compile(interest)
	switch isChain := interest.Match == source.MatchChain; {
	case err != nil:
		return ""
	case isChain && q.live != nil && len(q.live.unrouted()) > 0:
		return fmt.Sprintf("each commit that changes %.300s runs the query again in full, and its writer waits for that", strings.Join(q.live.unrouted(), " or "))
	case isChain || !q.spansGraphs():
		return ""
	}
	return "the query joins several graphs, but an event is what one write puts in one graph, so it matches only if all its patterns fit there; " + chainAdvice
}

// spansGraphs reports whether the text tells the graphs of two patterns apart, or merges several for them.
func (q *Query) spansGraphs() bool {
	type graphName struct {
		term rdf.Term
		slot int
	}
	nameOf := func(p *pattern) graphName {
		if p.inDefault {
			return graphName{slot: fixed}
		}
		return graphName{p.Terms.G, p.slots[source.Graph]}
	}
	return slices.ContainsFunc(q.all[1:], func(p *pattern) bool {
		return nameOf(p) != nameOf(q.all[0]) || p.inDefault && len(p.graphs.Only) > 1
	})
}
