package enforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Violation is the fault.ErrViolation of one graph under one graph of shapes. Both are named as in rdf.Pattern.
type Violation struct {
	Shapes, Graph rdf.Term
	// Report has the results that a write would add or, if IsStored, those that the graph has already.
	Report   *shacl.Report
	IsStored bool
}

func (v *Violation) Error() string {
	if v.IsStored {
		return fmt.Sprintf("the graph %s does not conform to the shapes of %s: %s", v.Graph, v.Shapes, v.Report.Summary())
	}
	return fmt.Sprintf("the write would break the shapes of %s in the graph %s: %s", v.Shapes, v.Graph, v.Report.Summary())
}

// Is makes the error fault.ErrViolation.
func (*Violation) Is(target error) bool { return target == fault.ErrViolation }

// Checker checks writes. It implements writing.Constraints.
type Checker struct {
	// Memory, unless nil, counts what the checks hold.
	Memory *memory.Accountant
}

// Guards returns a test for the graphs whose changes must be checked under an edition, or nil if there are none.
func (Checker) Guards(c *charter.Charter) func(graph rdf.Term) bool {
	book, err := rulebookOf(c)
	switch {
	case err != nil:
		return func(rdf.Term) bool { return true } // so that Check refuses, with the reason
	case len(book.rules) == 0:
		return nil
	}
	return book.guarded.Has
}

// difference is what a write does to one graph.
type difference struct{ deletes, puts []rdf.Quad }

// Check returns a *Violation if some changes would add a validation result to the state before them.
func (ch Checker) Check(ctx context.Context, c *charter.Charter, before source.Source, changes func(visit func(q rdf.Quad, put bool) error) error) error {
	book, err := rulebookOf(c)
	if err != nil {
		return err
	}
	account, err := ch.Memory.Open(ctx)
	if err != nil {
		return err
	}
	defer account.Close()
	byGraph := map[rdf.Term]*difference{}
	err = changes(func(q rdf.Quad, put bool) error {
		if !book.guarded.Has(q.G) {
			return nil
		}
		q = rdf.Quad{S: clone(q.S), P: clone(q.P), O: clone(q.O), G: clone(q.G)}
		if byGraph[q.G] == nil {
			byGraph[q.G] = new(difference)
		}
		if d := byGraph[q.G]; put {
			d.puts = append(d.puts, q)
		} else {
			d.deletes = append(d.deletes, q)
		}
		return account.Charge(ctx, sparql.OverlayBytes(q))
	})
	for _, graph := range slices.Sorted(maps.Keys(byGraph)) {
		if err == nil {
			err = book.check(ctx, before, graph, byGraph[graph], account)
		}
	}
	if errors.Is(err, memory.ErrExhausted) && !errors.Is(err, memory.ErrCrowded) {
		return fault.Mark(err, errors.New("the write is too large to be checked against the enforced shapes within --query-memory; "+
			"make it in parts, or drop the shapes and enforce them again afterwards"))
	}
	return err
}

func (b rulebook) check(ctx context.Context, before source.Source, graph rdf.Term, d *difference, account *memory.Account) error {
	change := shacl.Change{Before: before, After: sparql.Overlay(before, d.deletes, d.puts), Quads: slices.Concat(d.deletes, d.puts)}
	for _, r := range b.rules {
		if !r.graphs.Has(graph) {
			continue
		}
		shapes, err := r.compiled()
		if err != nil {
			return err
		}
		report, err := shapes.ValidateChange(ctx, change, optionsFor(graph, nil, account))
		if err != nil {
			return err
		}
		if !report.Conforms() {
			return &Violation{Shapes: r.Shapes, Graph: cmp.Or(graph, rdf.DefaultGraph), Report: report}
		}
	}
	return nil
}

func optionsFor(graph rdf.Term, engine *sparql.Engine, account *memory.Account) shacl.Options {
	return shacl.Options{Graphs: source.Graphs{Only: []rdf.Term{graph}}, Limit: maxResults, Engine: engine, Account: account}
}

// clone parts a term from the text that it shares with its batch.
func clone(t rdf.Term) rdf.Term { return rdf.Term(strings.Clone(string(t))) }
