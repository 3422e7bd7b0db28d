package reason

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxRecent bounds the triples that a round remembers so as not to send them to a door again.
const maxRecent = 1 << 17

// compiled is the program of the last frontier asked about.
type compiled struct {
	at      *protocol.Frontier
	size    int
	program *rules.Program
}

// programAt must be asked about frontiers in order.
func (w *worker) programAt(at *protocol.Frontier) (*rules.Program, error) {
	c := &w.compiled
	switch {
	case at.GetAsserted() == 0:
		return &rules.Program{}, nil
	case proto.Equal(at, c.at):
		return c.program, nil
	}
	schema, err := w.readSchema(at)
	if err == nil && (c.program == nil || schema.Size() != c.size) {
		c.program, err = schema.Compile()
	}
	if err != nil {
		return nil, err
	}
	c.at, c.size = at, schema.Size()
	return c.program, nil
}

// round draws, for the worker's share of the subjects, every conclusion that has
// a premise after the step's first frontier and none after its second.
func (w *worker) round() error {
	old, err := w.programAt(w.step.Done)
	if err != nil {
		return err
	}
	current, err := w.programAt(w.step.Next)
	if err != nil {
		return err
	}
	gained := current.Since(old)
	for _, fact := range gained.Facts() {
		if w.doorOf(fact) == w.self {
			if err := w.conclude(fact); err != nil {
				return err
			}
		}
	}
	all := w.factsIn(window(w.epoch, nil, w.step.Next))
	if err := w.apply(gained, all.view, all); err != nil {
		return err
	}
	if err := w.apply(old, w.quads.View(window(w.epoch, w.step.Done, w.step.Next)).Within(w.premises), all); err != nil {
		return err
	}
	return w.relieve(0)
}

// apply runs a program on the worker's share of a view.
func (w *worker) apply(program *rules.Program, view reading.View, facts rules.Facts) error {
	if program.Idle() {
		return nil
	}
	return eachBatch(w.ctx, view.Share(w.self, len(w.peers), program.Predicates()), func(quads []rdf.Quad) error {
		// A batch has whole subjects, so it often holds its own conclusions.
		recent := make(map[rules.Triple]struct{}, len(quads))
		triples := make([]rules.Triple, 0, len(quads))
		for _, q := range quads {
			t := tripleOf(q)
			if q.G == "" || q.G == quadkey.InferredGraph {
				recent[t] = struct{}{}
			}
			if len(triples) == 0 || triples[len(triples)-1] != t {
				triples = append(triples, t)
			}
		}
		w.update(func() { w.reply.Effort.Read += uint64(len(triples)) })
		return program.Derive(triples, facts, func(t rules.Triple) error {
			if _, sent := recent[t]; sent {
				return nil
			}
			if len(recent) >= len(quads)+maxRecent {
				clear(recent)
			}
			recent[t] = struct{}{}
			return w.conclude(t)
		})
	})
}

// sweep deletes the worker's share of the inferred triples that the run has not stored anew.
func (w *worker) sweep() error {
	earlier := w.quads.View(reading.Window{Inferred: reading.Stamps{UpTo: w.epoch}})
	var removed uint64
	err := w.write(w.step.Next, func(write source.Write) error {
		return eachBatch(w.ctx, earlier.Share(w.self, len(w.peers), nil), func(quads []rdf.Quad) error {
			for i := range quads {
				quads[i].G = ""
			}
			removed += uint64(len(quads))
			return write.Delete(w.ctx, quads)
		})
	})
	if err == nil {
		w.update(func() { w.reply.Effort.Removed += removed })
	}
	return err
}

// write has a function put or delete inferred triples, in one commit after a frontier.
func (w *worker) write(after *protocol.Frontier, changes func(source.Write) error) error {
	w.shards.StampAbove(after.GetInferred())
	write := w.quads.WriteInferred()
	defer write.Abort()
	if err := cmp.Or(changes(write), w.ctx.Err()); err != nil {
		return err
	}
	// A dismissed worker sees its commit through, or it would land after the run has ended.
	return write.Commit(w.life, nil)
}
