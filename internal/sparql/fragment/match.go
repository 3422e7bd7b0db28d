package fragment

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// match evaluates a pattern.
type match struct {
	*source.Pattern
	bySubject bool
	// counted says that the number of equal solutions matters.
	counted bool
	graphs  graphTest
	// into has, for each position, the variable that is needed there, or -1.
	into [4]int
	// leads says that its matches are the ones that a slice divides.
	leads bool
	// isLone says that it is the fragment's only pattern, and needsTexts that long objects must then be spelled in full.
	isLone, needsTexts bool
	out                relation
}

// graphTest tells which graphs a pattern is matched in.
type graphTest struct {
	// only, unless nil, holds the named ones.
	only              map[rdf.Term]bool
	unnamed, inferred bool
	within            rights.Filter
	// merges says that one triple may match in several graphs, and counts once.
	merges bool
}

func newGraphTest(p *source.Pattern, f *source.Fragment) graphTest {
	merged := p.Vars[source.Graph] == ""
	g := graphTest{unnamed: merged && p.Graphs.Contains(""), within: f.Within}
	g.inferred = g.unnamed && f.Inferred
	g.unnamed = g.unnamed && f.Within.Passes("")
	g.merges = merged && (len(p.Graphs.Only) != 1 || g.inferred)
	if len(p.Graphs.Only) > 0 {
		g.only = map[rdf.Term]bool{}
		for _, name := range p.Graphs.Only {
			g.only[name] = true
		}
	}
	return g
}

func (g *graphTest) admits(graph rdf.Term) bool {
	switch graph {
	case "":
		return g.unnamed
	case InferredGraph:
		return g.inferred
	}
	return (g.only == nil || g.only[graph]) && g.within.Passes(graph)
}

// matches is entries that match a pattern, with their rows.
type matches struct{ rows, entries []uint32 }

func (m *matches) retain(indexes []uint32) {
	m.rows, m.entries = compact(m.rows, indexes), compact(m.entries, indexes)
}

// find returns the entries of the piece that match, with a triple once for each of its graphs.
func (m *match) find(p *piece) (found matches) {
	size := p.entries.Hi - p.entries.Lo
	if m.bySubject {
		found = matches{p.numbers(size), p.numbers(size)}
		n := p.table.Select(m.Predicate, p.entries, found.rows, found.entries)
		found = matches{found.rows[:n], found.entries[:n]}
		if n > 0 && len(m.Objects) > 0 {
			m.keepObjects(p, &found)
		}
	} else {
		found = matches{p.repeated(0, size), p.ascending(p.entries.Lo, size)}
	}
	p.spend(len(found.entries))
	if len(found.entries) > 0 {
		m.keepGraphs(p, &found)
	}
	return found
}

func (m *match) keepObjects(p *piece, found *matches) {
	wanted := p.repeated(0, len(found.entries))
	for _, object := range m.Objects {
		id, present := p.table.FindObject(object)
		p.spend(expressionEffort)
		if !present {
			continue
		}
		for i, other := range p.gather(source.Object, found.entries) {
			wanted[i] |= bit(other == id)
		}
	}
	found.retain(nonZero(wanted))
}

func (m *match) keepGraphs(p *piece, found *matches) {
	if graph, isSole := p.table.SoleGraph(); isSole {
		if !m.graphs.admits(graph) {
			found.retain(nil)
		}
		return
	}
	graphs := p.gather(source.Graph, found.entries)
	distinct := p.refine(p.oneTuple(len(graphs)), graphs)
	admitted := p.picked(graphs, distinct.firsts)
	for i, id := range admitted {
		admitted[i] = bit(m.graphs.admits(p.table.Name(id)))
	}
	found.retain(nonZero(p.picked(admitted, distinct.numbers)))
}

// tripleStarts returns flags that are not 0 for each entry whose triple differs from that of the entry before.
func tripleStarts(p *piece, entries []uint32) []uint32 {
	starts := p.repeated(0, len(entries))
	starts[0] = 1
	for at := range source.Graph {
		ids := p.gather(at, entries)
		for i := 1; i < len(ids); i++ {
			starts[i] |= ids[i] ^ ids[i-1]
		}
	}
	return starts
}

// setAside hands on the entries of a lone pattern that the piece cannot judge.
func (m *match) setAside(p *piece, found *matches) {
	n := len(found.entries)
	lacksTexts, mayRepeat := m.needsTexts && !p.table.HasLongTexts(), m.graphs.merges && (p.opensEarly || p.endsLate)
	if !mayRepeat && !lacksTexts {
		return
	}
	doubtful := p.repeated(0, n)
	if mayRepeat {
		// The first and last matches are handed on, even where other entries lie beyond them.
		starts := nonZero(tripleStarts(p, found.entries))
		for i := range n {
			isFirst, isLast := len(starts) == 1 || uint32(i) < starts[1], uint32(i) >= starts[len(starts)-1]
			doubtful[i] = bit(isFirst && p.opensEarly || isLast && p.endsLate)
		}
	}
	if lacksTexts {
		objects, long := p.gather(source.Object, found.entries), false
		for i, id := range objects {
			if i == 0 || id != objects[i-1] {
				long = p.table.IsLong(id)
				p.lacksTexts = p.lacksTexts || long
			}
			doubtful[i] |= bit(long)
		}
	}
	for i, flag := range doubtful {
		if flag != 0 {
			p.aside = p.push(p.aside, found.entries[i])
		}
		doubtful[i] = 1 - flag
	}
	found.retain(nonZero(doubtful))
}

func (m *match) evaluate(p *piece) *relation {
	r := m.solutions(p)
	if p.alike > 0 && m.counted && len(r.weights) > 0 {
		r.weights[0] = p.alike
	}
	return r
}

func (m *match) solutions(p *piece) *relation {
	if r := m.byRuns(p); r != nil {
		return r
	}
	r, found := m.out.reset(), m.find(p)
	if len(found.entries) > 0 && !m.bySubject && !p.complete {
		p.edges = [2]uint32{found.entries[0], found.entries[len(found.entries)-1]}
		m.setAside(p, &found)
	}
	if len(found.entries) == 0 {
		return r
	}
	if _, isSole := p.table.SoleGraph(); m.graphs.merges && !isSole {
		found.retain(nonZero(tripleStarts(p, found.entries)))
	}
	if m.leads && p.slice != wholeSlice {
		part := p.slice.of(len(found.entries))
		found = matches{found.rows[part.Lo:part.Hi], found.entries[part.Lo:part.Hi]}
		if part.Lo == part.Hi {
			return r
		}
	}
	r.rows = found.rows
	if slices.Max(m.into[:]) < 0 {
		r.rows, r.weights = runs(p, r.rows, m.counted)
		return r
	}
	r.weights = p.ones(len(r.rows))
	for at, v := range m.into {
		if v >= 0 {
			r.columns[v] = p.gather(source.Position(at), found.entries)
		}
	}
	if m.dropsVariables() {
		r.collapse(p, m.counted)
	}
	return r
}

// byRuns finds the solutions without listing the entries, if all of those match and at most one variable is needed. Otherwise it returns nil.
func (m *match) byRuns(p *piece) *relation {
	needed := slices.IndexFunc(m.into[:], func(v int) bool { return v >= 0 })
	if !m.isLone || m.bySubject && (m.Predicate != "" || len(m.Objects) > 0 || p.table.IsSifted()) || needed >= 0 && slices.ContainsFunc(m.into[needed+1:], func(v int) bool { return v >= 0 }) {
		return nil
	}
	graph, isSole := p.table.SoleGraph()
	if !isSole || !m.graphs.admits(graph) || m.graphs.merges && (p.opensEarly || p.endsLate) {
		return nil
	}
	r, size := m.out.reset(), p.entries.Hi-p.entries.Lo
	ends := append(p.numbers(size)[:0], uint32(p.entries.Hi))
	if needed >= 0 {
		ids := p.numbers(size)
		n := p.table.Runs(source.Position(needed), p.entries, ids, ends[:size])
		if m.needsTexts && !p.table.HasLongTexts() && slices.ContainsFunc(ids[:n], p.table.IsLong) {
			return nil
		}
		r.columns[m.into[needed]], ends = ids[:n], ends[:n]
	}
	p.spend(size)
	p.edges = [2]uint32{uint32(p.entries.Lo), uint32(p.entries.Hi - 1)}
	r.rows, r.weights = p.repeated(0, len(ends)), p.ones(len(ends))
	for i, start := 0, p.edges[0]; m.counted && i < len(ends); i++ {
		r.weights[i], start = int64(ends[i]-start), ends[i]
	}
	return r
}

func (m *match) dropsVariables() bool {
	for at, name := range m.Vars {
		if name != "" && m.into[at] < 0 && (source.Position(at) != source.Subject || !m.bySubject) {
			return true
		}
	}
	return false
}

// runs returns each of some sorted rows once, in place, and how often it came. Unless counted, that is given as 1.
func runs(p *piece, rows []uint32, counted bool) ([]uint32, []int64) {
	weights := p.weights(len(rows))
	// Each weight first holds the end of its run.
	last, previous := 0, rows[0]
	for i, row := range rows {
		last += int(bit(row != previous))
		rows[last], weights[last], previous = row, int64(i+1), row
	}
	weights = weights[:last+1]
	start := int64(0)
	for i, end := range weights {
		weights[i], start = end-start, end
		if !counted {
			weights[i] = 1
		}
	}
	return rows[:last+1], weights
}
