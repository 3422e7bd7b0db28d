package sparql

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Update carries out an update request as one write: all of it, or none.
func (e *Engine) Update(ctx context.Context, text string, options Options) (UpdateResult, error) {
	closeAccount, err := e.openAccount(ctx, text, &options)
	if err != nil {
		return UpdateResult{}, err
	}
	defer closeAccount()
	request, err := syntax.ParseUpdate(text, syntax.Options{Base: options.Base, Prefixes: options.Prefixes})
	if err != nil {
		return UpdateResult{}, err
	}
	lastReader, lastDeleter := -1, -1
	for i, op := range request.Operations {
		if m, ok := op.(*syntax.Modify); ok && options.hasDataset() && (m.With != "" || m.Using != nil) {
			return UpdateResult{}, &syntax.Error{Line: 1, Column: 1, Cause: "the request names its dataset twice: by parameters, and by USING or WITH"}
		}
		reads, deletes := effectsOf(op)
		if reads {
			lastReader = i
		}
		if deletes {
			lastDeleter = i
		}
	}
	u := &updater{options: options, config: e.config(e.Store.Read(), options)}
	u.changes = newChanges(u.config.Source, e.Store.Write(), options.Account)
	defer u.changes.remembered.Release()
	defer u.changes.write.Abort()
	for i, op := range request.Operations {
		u.changes.begin(i < lastReader, i < lastDeleter)
		if err := u.perform(ctx, op); err != nil {
			return UpdateResult{}, err
		}
		u.changes.end()
	}
	if err := u.changes.commit(ctx, options.Progress); err != nil {
		return UpdateResult{}, err
	}
	return u.changes.result, nil
}

func effectsOf(op syntax.Operation) (reads, deletes bool) {
	switch op := op.(type) {
	case *syntax.DeleteData:
		return slices.ContainsFunc(op.Quads, func(q rdf.Quad) bool { return rdfterm.HasTag(q.O) }), true
	case *syntax.Modify:
		return true, len(op.Delete) > 0
	case *syntax.Clear:
		return true, true
	case *syntax.Transfer:
		return true, op.Verb != "ADD"
	}
	return false, false
}

type updater struct {
	options Options
	config  eval.Config
	changes *changes
	blanks  eval.Blanks
}

// perform carries out an operation. CREATE has nothing to do: a graph exists while it holds quads.
func (u *updater) perform(ctx context.Context, op syntax.Operation) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	switch op := op.(type) {
	case *syntax.InsertData:
		u.blanks.NextScope()
		for i := range op.Quads {
			q := &op.Quads[i]
			q.S, q.O = u.blanks.Rename(q.S), u.blanks.Rename(q.O)
		}
		return u.changes.put(ctx, op.Quads)
	case *syntax.DeleteData:
		// What cannot be stored is not there to delete.
		return u.deleteAnySpelling(ctx, slices.DeleteFunc(op.Quads, func(q rdf.Quad) bool { return q.Validate() != nil }))
	case *syntax.Modify:
		return u.modify(ctx, op)
	case *syntax.Load:
		return u.load(ctx, op)
	case *syntax.Clear:
		graphs := source.Graphs{Named: op.Scope == syntax.ScopeNamed}
		if op.Scope == syntax.ScopeGraph || op.Scope == syntax.ScopeDefault {
			graphs.Only = []rdf.Term{op.Graph}
		}
		return u.clear(ctx, graphs)
	case *syntax.Transfer:
		return u.transfer(ctx, op)
	}
	return nil
}

func (u *updater) modify(ctx context.Context, op *syntax.Modify) error {
	dataset := datasetOf(op.Using, u.options)
	if op.With != "" && op.Using == nil {
		dataset.Default = listed(op.With)
	}
	where := &syntax.Select{Where: op.Where, Limit: syntax.NoLimit}
	for _, v := range syntax.InScope(op.Where) {
		where.Projection = append(where.Projection, syntax.Projection{Var: v})
	}
	config := u.config
	config.Source, config.Base = u.changes.view(), op.Base
	execution, err := prepare(ctx, where, plan.Options{Dataset: dataset, Cutting: u.options.Fragments}, config)
	if err != nil {
		return err
	}
	deletions, insertions := execution.NewTemplate(op.Delete, op.With), execution.NewTemplate(op.Insert, op.With)
	return execution.Rows(func(rows []eval.Row) error {
		if err := deletions.Fill(rows, func(quads []rdf.Quad) error { return u.deleteAnySpelling(ctx, quads) }); err != nil {
			return err
		}
		return insertions.Fill(rows, func(quads []rdf.Quad) error { return u.changes.put(ctx, quads) })
	})
}

func (u *updater) scan(ctx context.Context, graphs source.Graphs, each func([]rdf.Quad) error) error {
	return drain(ctx, u.changes.view().Scan(source.Request{Triples: []source.Triple{{}}, Graphs: graphs}), each)
}

func (u *updater) clear(ctx context.Context, graphs source.Graphs) error {
	return u.scan(ctx, graphs, func(quads []rdf.Quad) error { return u.changes.delete(ctx, quads) })
}

func (u *updater) transfer(ctx context.Context, op *syntax.Transfer) error {
	if op.From == op.To {
		return nil
	}
	found := false
	var copies []rdf.Quad
	err := u.scan(ctx, source.Graphs{Only: []rdf.Term{op.From}}, func(quads []rdf.Quad) error {
		found, copies = true, append(copies[:0], quads...)
		for i := range copies {
			copies[i].G = op.To
		}
		if err := u.changes.put(ctx, copies); err != nil || op.Verb != "MOVE" {
			return err
		}
		return u.changes.delete(ctx, quads)
	})
	switch {
	case err != nil || op.Verb == "ADD":
		return err
	case found || op.From == "":
		// Within an operation a put outweighs a delete, so the copies stay.
		return u.clear(ctx, source.Graphs{Only: []rdf.Term{op.To}})
	case op.Silent:
		return nil
	}
	// Going on would empty the destination, which a mistyped name should not do.
	return &OperationError{Operation: fmt.Sprintf("%s %.200s", op.Verb, op.From), Err: errors.New("there is no such graph")}
}
