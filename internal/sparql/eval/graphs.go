package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxGraphProbes is how many graphs are tried one by one before all are listed.
const maxGraphProbes = 8

// namedGraphs joins with the names of the graphs that hold a quad.
type namedGraphs struct {
	x      *Execution
	step   *plan.NamedGraphs
	out    *buffer
	probed map[rdf.Term]bool
	all    *keySet
}

func (p *pipeline) newNamedGraphs(step *plan.NamedGraphs, next operator) *namedGraphs {
	return &namedGraphs{x: p.x, step: step, out: p.newBuffer(next), probed: map[rdf.Term]bool{}}
}

func (g *namedGraphs) push(rows []Row, last bool) error {
	for i := 0; i < len(rows) && !g.step.Graph.None; i++ {
		if err := g.join(rows[i]); err != nil {
			return err
		}
	}
	return g.out.end(last)
}

func (g *namedGraphs) join(row Row) error {
	slots := []plan.Slot{g.step.Graph.Slot}
	if name := valueOf(plan.Node{Term: g.step.Name, Slot: slots[0]}, row); name != "" {
		if exists, err := g.exists(name); err != nil || !exists {
			return err
		}
		return g.out.add(row)
	}
	err := g.list()
	for i := 0; err == nil && i < g.all.count; i++ {
		err = g.out.join(row, slots, g.all.key(i))
	}
	return err
}

func (g *namedGraphs) request(graphs source.Graphs) source.Request {
	return source.Request{Triples: []source.Triple{{}}, Graphs: graphs, Stats: g.x.costOf(g.step).stats()}
}

func (g *namedGraphs) list() error {
	if g.all != nil {
		return nil
	}
	req := g.request(g.step.Graph.Graphs.Graphs)
	req.SkipRepeats = true
	names, _, err := g.x.countBy(req, source.Graph, new(g.x.newAccount()))
	g.all = &names
	return err
}

func (g *namedGraphs) exists(name rdf.Term) (bool, error) {
	if exists, ok := g.probed[name]; ok || name.Kind() == rdf.KindLiteral || !g.step.Graph.Has(name) {
		return exists, nil
	}
	if g.all != nil || len(g.probed) == maxGraphProbes {
		err := g.list()
		return g.all.find([]rdf.Term{name}) >= 0, err
	}
	req := g.request(source.Graphs{Only: []rdf.Term{name}})
	req.Limit = 1
	quads, err := g.x.config.Source.Scan(req).Next(g.x.ctx)
	g.probed[name] = len(quads) > 0
	return len(quads) > 0, err
}
