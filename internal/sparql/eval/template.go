package eval

import (
	"crypto/rand"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Blanks makes blank nodes that no other request, on any node, will make. The zero value is ready to use.
type Blanks struct {
	random string
	scope  int64
}

// NextScope makes each label stand for a new node.
func (b *Blanks) NextScope() { b.scope++ }

// Prefix is what the labels of the current scope start with.
func (b *Blanks) Prefix() string {
	if b.random == "" {
		b.random = rand.Text()
	}
	return b.random + strconv.FormatInt(b.scope, 36) + "_"
}

// Rename returns the current scope's node for a blank node, also inside a triple term, and any other term as it is.
func (b *Blanks) Rename(t rdf.Term) rdf.Term {
	if t.Kind() == rdf.KindTriple {
		return rdfterm.MapLeaves(t, b.Rename)
	}
	if t.Kind() != rdf.KindBlank {
		return t
	}
	return rdf.Term("_:" + b.Prefix() + t.Value())
}

// Template makes quads from solutions.
type Template struct {
	x     *Execution
	quads []templateQuad
	batch []rdf.Quad
}

type templateQuad struct {
	nodes [4]plan.Node
	// quoted, unless nil, is a triple term with variables that stands as the object.
	quoted *syntax.Triple
}

// NewTemplate prepares quads for the execution's rows. Those without a graph go into the one given.
func (x *Execution) NewTemplate(quads []syntax.Quad, graph rdf.Term) *Template {
	t := &Template{x: x}
	for _, q := range quads {
		if q.G == (syntax.Node{}) {
			q.G.Term = graph
		}
		var nodes [4]plan.Node
		inScope := true
		for i, n := range [4]syntax.Node{q.S, q.P, q.O, q.G} {
			nodes[i] = x.nodeOf(n)
			inScope = inScope && (n.Var == "" || nodes[i].Slot != plan.NoSlot)
		}
		if inScope {
			t.quads = append(t.quads, templateQuad{nodes, q.O.Triple})
		}
	}
	return t
}

// nodeOf finds a variable among those projected.
func (x *Execution) nodeOf(n syntax.Node) plan.Node {
	if slot := x.plan.Layout.Find(n.Var); slot < len(x.plan.Vars) {
		return plan.Node{Term: n.Term, Slot: slot}
	}
	return plan.Node{Slot: plan.NoSlot}
}

// Fill passes the rows' quads to emit, in batches that are valid until it returns.
// It leaves out those with an unbound variable, or a term where its kind cannot stand.
func (t *Template) Fill(rows []Row, emit func([]rdf.Quad) error) error {
	t.batch = t.batch[:0]
	for i, row := range rows {
		t.x.blanks.NextScope()
		for _, quad := range t.quads {
			nodes := &quad.nodes
			q := rdf.Quad{S: t.term(nodes[0], row), P: t.term(nodes[1], row), O: t.term(nodes[2], row), G: t.term(nodes[3], row)}
			if quad.quoted != nil {
				q.O = syntax.Node{Triple: quad.quoted}.Instance(func(n syntax.Node) rdf.Term { return t.term(t.x.nodeOf(n), row) })
			}
			if isResource(q.S) && q.P.Kind() == rdf.KindIRI && q.O != "" && (nodes[3].Slot == plan.NoSlot || isResource(q.G)) {
				t.batch = append(t.batch, q)
			}
		}
		if len(t.batch) >= maxBatchSize || len(t.batch) > 0 && i == len(rows)-1 {
			if err := emit(t.batch); err != nil {
				return err
			}
			t.batch = t.batch[:0]
		}
	}
	return nil
}

func (t *Template) term(n plan.Node, row Row) rdf.Term {
	if n.Slot != plan.NoSlot {
		return row[n.Slot]
	}
	return t.x.blanks.Rename(n.Term)
}

func isResource(t rdf.Term) bool { return t.Kind() == rdf.KindIRI || t.Kind() == rdf.KindBlank }

// Construct passes the template's triples to emit, each once, in batches that are not empty.
func (x *Execution) Construct(triples []syntax.Triple, emit func([]rdf.Quad) error) error {
	quads := make([]syntax.Quad, len(triples))
	for i, t := range triples {
		quads[i] = syntax.Quad{S: t.S, P: t.P, O: t.O}
	}
	template, seen, pass := x.NewTemplate(quads, ""), x.newDeduper(tripleColumns, &x.constructed), spellTriples(emit)
	defer seen.reset()
	err := x.Rows(func(rows []Row) error {
		return template.Fill(rows, func(made []rdf.Quad) error { return seen.pass(shape{positions: triplePositions}.batchOf(made), pass) })
	})
	if err != nil {
		return err
	}
	return seen.finish(pass)
}

// spellTriples returns a sink that gives emit the triples of each batch.
func spellTriples(emit func([]rdf.Quad) error) sink {
	var quads []rdf.Quad
	return func(b column.Batch) error {
		quads = quadsOf(quads[:0], b)
		return emit(quads)
	}
}
