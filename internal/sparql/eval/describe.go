package eval

import (
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// describer lists the triples of some subjects, and of the blank nodes that those lead to.
type describer struct {
	x     *Execution
	graph plan.Active
	emit  sink
	held  memory.Holding
	// subjects are all that have been asked for. Those with IDs up to done have been described.
	subjects column.Interner
	done     column.ID
}

// Describe passes to emit, in batches that are not empty, the triples in the
// merged graphs that describe the targets.
func (x *Execution) Describe(targets []syntax.Node, graphs plan.Graphs, emit func([]rdf.Quad) error) error {
	if graphs.None {
		return nil
	}
	d := &describer{x: x, graph: plan.Active{Graphs: graphs, Slot: plan.NoSlot}, emit: spellTriples(emit), held: x.newHolding()}
	defer d.held.Release()
	var slots []plan.Slot
	for _, target := range targets {
		if n := x.nodeOf(target); n.Slot != plan.NoSlot {
			slots = append(slots, n.Slot)
		} else if err := d.add(column.Constant(n.Term, 1), isResource); err != nil {
			return err
		}
	}
	if len(slots) > 0 {
		err := x.run(func(b column.Batch) error {
			for _, slot := range slots {
				if err := d.add(b.Columns[slot], isResource); err != nil {
					return err
				}
			}
			return d.describe(x.root.fullBatch)
		})
		if err != nil {
			return err
		}
	}
	return d.describe(1)
}

// add asks for those of a column's terms that pass a test.
func (d *describer) add(terms column.Column, passes func(rdf.Term) bool) error {
	for row := range terms.IDs {
		if term := terms.Term(row); passes(term) {
			d.subjects.Add(term)
		}
	}
	return d.held.Resize(d.x.ctx, d.subjects.Bytes())
}

func (d *describer) waiting() int { return d.subjects.Dictionary().Len() - 1 - int(d.done) }

// describe goes on while at least so many subjects are waiting.
func (d *describer) describe(least int) error {
	for d.waiting() >= least {
		req := source.Request{Graphs: d.graph.Graphs.Graphs, Stats: &d.x.described.source}
		for d.waiting() > 0 && len(req.Triples) < maxBatchSize {
			d.done++
			req.Triples = append(req.Triples, source.Triple{S: d.subjects.Dictionary().Term(d.done)})
		}
		cursor := d.x.newCursor(d.x.config.Source.Scan(req), shape{positions: triplePositions}, allowanceFor(int64(len(req.Triples))))
		read := cursor.feed
		if d.graph.Merged() {
			read = d.x.eachTripleOnce(cursor, &d.x.described)
		}
		if err := read(d.pass); err != nil {
			return err
		}
	}
	return nil
}

func (d *describer) pass(triples column.Batch) error {
	if err := d.add(triples.Columns[source.Object], func(term rdf.Term) bool { return term.Kind() == rdf.KindBlank }); err != nil {
		return err
	}
	d.x.described.rows += int64(triples.Rows)
	return d.emit(triples)
}
