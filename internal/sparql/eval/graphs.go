package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/column"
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
	out    *outlet
	probed map[rdf.Term]bool
	all    *table
}

func (p *pipeline) newNamedGraphs(step *plan.NamedGraphs, next operator) *namedGraphs {
	g := &namedGraphs{x: p.x, step: step, out: p.newOutlet(next), probed: map[rdf.Term]bool{}}
	p.x.atEnd(func() { g.all.release() })
	return g
}

func (g *namedGraphs) push(b column.Batch, last bool) error {
	if g.step.Graph.None {
		return g.out.end(last)
	}
	for bound, rows := range byBinding(b, []plan.Slot{g.step.Graph.Slot}) {
		if err := g.join(rows, bound != 0 || g.step.Graph.Slot == plan.NoSlot); err != nil {
			return err
		}
	}
	return g.out.end(last)
}

// join takes rows that all name their graph, or of which none does.
func (g *namedGraphs) join(rows column.Batch, named bool) error {
	if !named {
		if err := g.list(); err != nil {
			return err
		}
		return g.all.join(g.out, rows, []plan.Slot{g.step.Graph.Slot})
	}
	names := column.NewKeySet(1, true)
	numbers := names.Add(batchOfColumns(rows.Rows, columnOf(plan.Node{Term: g.step.Name, Slot: g.step.Graph.Slot}, rows)))
	found := make([]bool, names.Len())
	for number := range found {
		var err error
		found[number], err = g.exists(names.Column(0).Term(number))
		if err != nil {
			return err
		}
	}
	return g.out.send(rows.Where(func(row int) bool { return found[numbers[row]] }))
}

func (g *namedGraphs) request(graphs source.Graphs) source.Request {
	return source.Request{Triples: []source.Triple{{}}, Graphs: graphs, Stats: g.x.costOf(g.step).stats()}
}

func (g *namedGraphs) list() error {
	if g.all != nil {
		return nil
	}
	g.all = g.x.newTally(1, false)
	return g.x.config.Source.ListGraphs(g.x.ctx, g.request(g.step.Graph.Graphs.Graphs), func(names []rdf.Term) error {
		var terms column.Builder
		for _, name := range names {
			terms.Append(name)
		}
		return g.all.store(batchOfColumns(len(names), terms.Column()))
	})
}

func (g *namedGraphs) exists(name rdf.Term) (bool, error) {
	if exists, ok := g.probed[name]; ok || !isResource(name) || !g.step.Graph.Has(name) {
		return exists, nil
	}
	if g.all != nil || len(g.probed) == maxGraphProbes {
		err := g.list()
		return g.all.tally.Find(batchOfColumns(1, column.Constant(name, 1)))[0] >= 0, err
	}
	req := g.request(source.Graphs{Only: []rdf.Term{name}})
	req.Limit = 1
	quads, err := g.x.config.Source.Scan(req).Next(g.x.ctx)
	g.probed[name] = len(quads) > 0
	return len(quads) > 0, err
}
