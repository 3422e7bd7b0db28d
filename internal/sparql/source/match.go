package source

import (
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

// Range restricts an object. Every field that is set must hold.
type Range struct {
	// Min and Max are inclusive bounds by value, as xsd.InRange defines them.
	Min, Max rdf.Term
	// Prefix and Suffix apply to a literal's text or to an IRI.
	Prefix, Suffix string
	// Triple is a triple term that the object must fit, with rdfterm.Any for the parts that are free.
	Triple rdf.Term
}

// Matches reports whether the term lies in the range.
func (r Range) Matches(t rdf.Term) bool {
	if r.Triple != "" && !rdfterm.Fits(t, r.Triple) {
		return false
	}
	if r.Prefix != "" || r.Suffix != "" {
		text := t.Value()
		if t.Kind() == rdf.KindBlank || !strings.HasPrefix(text, r.Prefix) || !strings.HasSuffix(text, r.Suffix) {
			return false
		}
	}
	return r.Min == "" && r.Max == "" || xsd.InRange(t, r.Min, r.Max)
}

// Contains reports whether the graph is selected.
func (g Graphs) Contains(graph rdf.Term) bool {
	return (!g.Named || graph != "") && (len(g.Only) == 0 || slices.Contains(g.Only, graph)) && g.Within.Passes(graph)
}

// Matches reports whether the pattern selects the quad, in whichever graph.
func (t Triple) Matches(q rdf.Quad) bool {
	return (t.S == "" || t.S == q.S) && (t.P == "" || t.P == q.P) && (t.O == "" || t.O == q.O)
}

// Admits reports whether the quad meets Graphs, Objects, Clue and SubjectPrefix.
func (r *Request) Admits(q rdf.Quad) bool {
	if !r.Graphs.Contains(q.G) || r.Clue != nil && !r.Clue.Admits(q.P, q.O) {
		return false
	}
	if r.SubjectPrefix != "" && (q.S.Kind() != rdf.KindIRI || !strings.HasPrefix(q.S.Value(), r.SubjectPrefix)) {
		return false
	}
	return len(r.Objects) == 0 || slices.ContainsFunc(r.Objects, func(o Range) bool { return o.Matches(q.O) })
}

// ForPattern returns the request that selects what the pattern matches.
func ForPattern(p rdf.Pattern) Request {
	req := Request{Triples: []Triple{{S: p.S, P: p.P, O: p.O}}}
	switch p.G {
	case "":
	case rdf.DefaultGraph:
		req.Graphs.Only = []rdf.Term{""}
	default:
		req.Graphs.Only = []rdf.Term{p.G}
	}
	return req
}
