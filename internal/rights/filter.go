package rights

import (
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// Filter is a set of graphs as it travels with a read. Unlike that of Graphs, its zero value has every graph.
type Filter struct{ only *Graphs }

// Filter returns the one that passes the set's graphs.
func (g Graphs) Filter() Filter {
	if g.IsAll() {
		return Filter{}
	}
	return Filter{&g}
}

// FilterOf decodes a filter. That of nil passes everything.
func FilterOf(m *protocol.GraphSet) Filter {
	if m == nil {
		return Filter{}
	}
	return GraphsOf(m).Filter()
}

// Hides reports whether any graph fails the filter.
func (f Filter) Hides() bool { return f.only != nil }

// Passes reports whether the filter has a graph.
func (f Filter) Passes(graph rdf.Term) bool { return f.only == nil || f.only.Has(graph) }

// Graphs returns those that pass.
func (f Filter) Graphs() Graphs {
	if f.only == nil {
		return AllGraphs
	}
	return *f.only
}

// And returns the filter that passes what both do.
func (f Filter) And(other Filter) Filter {
	if f.only == nil {
		return other
	}
	return f.only.Intersect(other.Graphs()).Filter()
}

// Message returns what FilterOf takes.
func (f Filter) Message() *protocol.GraphSet {
	if f.only == nil {
		return nil
	}
	return f.only.Message()
}

func (f Filter) String() string { return f.Graphs().String() }
