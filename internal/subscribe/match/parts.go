package match

import (
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// The lead of a query is the patterns with which it starts, up to the first that tests or extends their rows.
// Every row has the lead's variables, so the answer falls into parts by the values of any one of them: the key.
// A part is what the query gives with VALUES for the key put before the lead. Groups and DISTINCT keep that so if they go by the key too.
//
// A changed quad can change only some parts, if its pattern is tied to a variable of the lead. Where that is the key, the quad names
// its part. Otherwise the lead's triples are followed from the variable to the key, in the state after the commit.
// If the same commit has removed a step of that way, then the removed step nearest to the key is a change too, and its own way is whole.

// route leads from a quad to the values of the key.
type route struct {
	// from is the variable that the quad binds at a position.
	from syntax.Var
	at   source.Position
	// steps join it with the key. There are none if it is the key.
	steps []syntax.Triple
}

func leadOf(where *syntax.Group) []syntax.Pattern {
	for i, element := range where.Elements {
		switch element.(type) {
		case *syntax.Optional, *syntax.Minus, *syntax.Bind:
			return where.Elements[:i]
		}
	}
	return where.Elements
}

// certainIn returns variables that some elements of a group bind in every row, each as the subject or the object of a triple.
func certainIn(elements []syntax.Pattern) (certain []syntax.Var) {
	for _, t := range requiredIn(elements) {
		certain = append(certain, t.S.Var, t.O.Var)
	}
	for _, element := range elements {
		if union, isUnion := element.(*syntax.Union); isUnion {
			inAll := certainIn(union.Branches[0].Elements)
			for _, branch := range union.Branches[1:] {
				inAll = common(inAll, certainIn(branch.Elements))
			}
			certain = append(certain, inAll...)
		}
	}
	var distinct []syntax.Var
	for _, v := range certain {
		if v != "" && !slices.Contains(distinct, v) {
			distinct = append(distinct, v)
		}
	}
	return distinct
}

// requiredIn returns plain triples that every row of some elements matches.
func requiredIn(elements []syntax.Pattern) (triples []syntax.Triple) {
	for _, element := range elements {
		switch e := element.(type) {
		case *syntax.Basic:
			triples = append(triples, slices.DeleteFunc(slices.Clone(e.Triples), func(t syntax.Triple) bool { return t.Path != nil })...)
		case *syntax.Group:
			triples = append(triples, requiredIn(e.Elements)...)
		case *syntax.Graph:
			triples = append(triples, requiredIn(e.Group.Elements)...)
		}
	}
	return triples
}

func common(a, b []syntax.Var) []syntax.Var {
	return slices.DeleteFunc(slices.Clone(a), func(v syntax.Var) bool { return !slices.Contains(b, v) })
}

// keepsParts reports whether what a query does with its rows, it does with each part by itself, or can add up from the parts.
func (l *liveCompiler) keepsParts(q *syntax.Query, key syntax.Var) bool {
	s, bare := q.Select, syntax.Projection{Var: key}
	switch {
	case q.Form == syntax.FormAsk, s.Limit != syntax.NoLimit, s.Offset > 0, key.IsBlank():
		return false
	case l.live.counting != nil:
		return true
	case slices.ContainsFunc(q.Template, func(t syntax.Triple) bool { return t.S.Var != key }):
		return false
	}
	return (!s.Grouped || slices.Contains(s.GroupBy, bare)) && (!s.Distinct && !s.Reduced || slices.Contains(s.Projection, bare))
}

// chooseKey takes the variable to which the most patterns have a route. Of two that are equal in that, it takes the one that comes first.
func (l *liveCompiler) chooseKey(q *syntax.Query, lead []syntax.Pattern) {
	l.live.routes = make([]*route, len(l.found))
	most := 0
	for _, key := range certainIn(lead) {
		if !l.keepsParts(q, key) {
			continue
		}
		ways, routes, routed := waysTo(key, requiredIn(lead)), make([]*route, len(l.found)), 0
		for i, t := range l.found {
			routes[i] = shortestRoute(t, l.ties[i], ways)
			if routes[i] != nil {
				routed++
			}
		}
		if routed > most {
			l.live.key, l.live.routes, most = key, routes, routed
		}
	}
}

// waysTo returns the fewest of some triples that join each variable with the key.
func waysTo(key syntax.Var, triples []syntax.Triple) map[syntax.Var][]syntax.Triple {
	ways := map[syntax.Var][]syntax.Triple{key: nil}
	for queue := []syntax.Var{key}; len(queue) > 0; queue = queue[1:] {
		for _, t := range triples {
			for _, ends := range [...][2]syntax.Var{{t.S.Var, t.O.Var}, {t.O.Var, t.S.Var}} {
				if _, reached := ways[ends[1]]; ends[0] == queue[0] && ends[1] != "" && !reached {
					ways[ends[1]], queue = append(slices.Clip(ways[ends[0]]), t), append(queue, ends[1])
				}
			}
		}
	}
	return ways
}

func shortestRoute(t syntax.Triple, ties []syntax.Var, ways map[syntax.Var][]syntax.Triple) (best *route) {
	for _, r := range []route{{from: t.S.Var, at: source.Subject}, {from: t.O.Var, at: source.Object}} {
		steps, reached := ways[r.from]
		if reached && slices.Contains(ties, r.from) && (best == nil || len(steps) < len(best.steps)) {
			best = &route{r.from, r.at, steps}
		}
	}
	return best
}

// unrouted returns the patterns whose changes make a live query run again in full.
func (q *liveQuery) unrouted() (texts []string) {
	for i, r := range q.routes {
		if r == nil && !slices.Contains(texts, q.texts[i]) {
			texts = append(texts, q.texts[i])
		}
	}
	return texts
}

// Explain says what work a write causes for a subscription.
func (q *Query) Explain(by source.Match) string {
	switch {
	case by != source.MatchChain:
		return "each event that fits a pattern is matched by itself, and no stored quad is joined\n"
	case q.live == nil:
		return "each changed quad is joined outwards, so the work follows the change\n"
	}
	var text strings.Builder
	for i, r := range q.live.routes {
		work := "the query runs again in full"
		if r != nil {
			work = fmt.Sprintf("the query runs again for the %s concerned", q.live.key)
		}
		if line := fmt.Sprintf("on a change to %s: %s\n", q.live.texts[i], work); !strings.Contains(text.String(), line) {
			text.WriteString(line)
		}
	}
	return text.String()
}
