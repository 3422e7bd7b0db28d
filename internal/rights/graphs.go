package rights

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// MaxPatternBytes bounds the patterns of one set together.
const MaxPatternBytes = 16 << 10

// fewPrefixes are tried in turn faster than they are searched.
const fewPrefixes = 8

// Graphs is a set of graphs, which never changes. The zero value is empty.
type Graphs struct {
	// names are sorted, and "" is the unnamed graph. No prefix covers one of them.
	names []rdf.Term
	// prefixes start the graphs' terms, so "" covers all. They are sorted, and none starts another.
	prefixes []string
	// spelled, unless nil, remembers what every read within the set needs.
	spelled *spellings
}

type spellings struct {
	once    sync.Once
	text    string
	message *protocol.GraphSet
}

func (g Graphs) spellings() *spellings {
	s := g.spelled
	if s == nil {
		s = new(spellings)
	}
	s.once.Do(func() { s.text, s.message = cmp.Or(strings.Join(g.Patterns(), " "), "none"), g.newMessage() })
	return s
}

// AllGraphs has every graph: the unnamed one, and those named by blank nodes too.
var AllGraphs = Graphs{prefixes: []string{""}}

// ParseGraphs takes patterns, each of which is an IRI, an IRI prefix ending in *, "default" or "*".
// An IRI in angle brackets stands for itself, even if it ends in *.
func ParseGraphs(patterns []string) (Graphs, error) {
	if size := len(strings.Join(patterns, " ")); size > MaxPatternBytes {
		return Graphs{}, fmt.Errorf("the list of graphs has %d bytes, and the limit is %d; an IRI prefix ending in * covers many", size, MaxPatternBytes)
	}
	var g Graphs
	for _, pattern := range patterns {
		if err := g.add(pattern); err != nil {
			return Graphs{}, fmt.Errorf("the graph %.200q %w; give an IRI, an IRI prefix ending in *, default or *", pattern, err)
		}
	}
	return g.tidied(), nil
}

func (g *Graphs) add(pattern string) error {
	prefix, isPrefix := strings.CutSuffix(pattern, "*")
	switch {
	case pattern == "*":
		g.prefixes = append(g.prefixes, "")
	case pattern == string(rdf.DefaultGraph):
		g.names = append(g.names, "")
	case isPrefix:
		g.prefixes = append(g.prefixes, "<"+prefix)
		return rdf.IRI(prefix).Validate()
	default:
		if strings.HasPrefix(pattern, "<") && strings.HasSuffix(pattern, ">") {
			pattern = pattern[1 : len(pattern)-1]
		}
		g.names = append(g.names, rdf.IRI(pattern))
		return rdf.IRI(pattern).Validate()
	}
	return nil
}

// NewGraphs returns the set with the given Names and Prefixes.
func NewGraphs(names []rdf.Term, prefixes []string) Graphs {
	return Graphs{names: slices.Clone(names), prefixes: slices.Clone(prefixes)}.tidied()
}

// tidied establishes the invariants, in the set's own slices.
func (g Graphs) tidied() Graphs {
	tidy := Graphs{names: g.names[:0], prefixes: g.prefixes[:0], spelled: new(spellings)}
	slices.Sort(g.prefixes)
	for _, prefix := range g.prefixes {
		if !tidy.hasPrefixOf(prefix) {
			tidy.prefixes = append(tidy.prefixes, prefix)
		}
	}
	slices.Sort(g.names)
	for _, name := range slices.Compact(g.names) {
		if !tidy.hasPrefixOf(string(name)) {
			tidy.names = append(tidy.names, name)
		}
	}
	return tidy
}

func (g Graphs) hasPrefixOf(text string) bool {
	if len(g.prefixes) <= fewPrefixes {
		return slices.ContainsFunc(g.prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
	}
	// Since no prefix starts another, only the last one that is not above the text can start it.
	at, found := slices.BinarySearch(g.prefixes, text)
	return found || at > 0 && strings.HasPrefix(text, g.prefixes[at-1])
}

// Has reports whether the set has a quad's graph.
func (g Graphs) Has(graph rdf.Term) bool {
	if g.hasPrefixOf(string(graph)) {
		return true
	}
	_, found := slices.BinarySearch(g.names, graph)
	return found
}

// IsAll reports whether the set is AllGraphs.
func (g Graphs) IsAll() bool { return len(g.prefixes) == 1 && g.prefixes[0] == "" }

// IsEmpty reports whether the set has no graph.
func (g Graphs) IsEmpty() bool { return len(g.names)+len(g.prefixes) == 0 }

// Names lists the graphs that the set has one by one, in order. The slice must not be changed.
func (g Graphs) Names() []rdf.Term { return g.names }

// Prefixes lists, in order, the texts with which the terms of its other graphs start. The slice must not be changed.
func (g Graphs) Prefixes() []string { return g.prefixes }

// Covers reports whether the set has every graph of another.
func (g Graphs) Covers(other Graphs) bool {
	return !slices.ContainsFunc(other.names, func(name rdf.Term) bool { return !g.Has(name) }) &&
		!slices.ContainsFunc(other.prefixes, func(prefix string) bool { return !g.hasPrefixOf(prefix) })
}

// Union returns the graphs that are in either set.
func (g Graphs) Union(other Graphs) Graphs {
	return Graphs{names: slices.Concat(g.names, other.names), prefixes: slices.Concat(g.prefixes, other.prefixes)}.tidied()
}

// Intersect returns the graphs that are in both sets.
func (g Graphs) Intersect(other Graphs) Graphs {
	switch {
	case g.IsAll():
		return other
	case other.IsAll():
		return g
	}
	return g.partsWithin(other).Union(other.partsWithin(g))
}

func (g Graphs) partsWithin(other Graphs) Graphs {
	return Graphs{
		names:    slices.DeleteFunc(slices.Clone(g.names), func(name rdf.Term) bool { return !other.Has(name) }),
		prefixes: slices.DeleteFunc(slices.Clone(g.prefixes), func(prefix string) bool { return !other.hasPrefixOf(prefix) }),
	}
}

// Patterns returns what ParseGraphs takes. It is never nil.
func (g Graphs) Patterns() []string {
	patterns := make([]string, 0, len(g.names)+len(g.prefixes))
	for _, name := range g.names {
		switch {
		case name == "":
			patterns = append(patterns, string(rdf.DefaultGraph))
		case strings.HasSuffix(name.Value(), "*"):
			patterns = append(patterns, string(name))
		default:
			patterns = append(patterns, name.Value())
		}
	}
	for _, prefix := range g.prefixes {
		patterns = append(patterns, strings.TrimPrefix(prefix, "<")+"*")
	}
	return patterns
}

// String is equal for equal sets.
func (g Graphs) String() string { return g.spellings().text }
