package sparql

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Update carries out an update request as one transaction: all of it, or none. It runs again if another write changes what it has read.
func (e *Engine) Update(ctx context.Context, text string, options Options) (UpdateResult, error) {
	closeAccount, err := e.openAccount(ctx, text, &options)
	if err != nil {
		return UpdateResult{}, err
	}
	defer closeAccount()
	u := &updater{engine: e, options: options, downloaded: memory.Holding{Account: options.Account}, downloads: map[int][]rdf.Quad{}}
	defer u.downloaded.Release()
	if err := u.parse(text); err != nil {
		return UpdateResult{}, err
	}
	u.transaction, err = source.NewTransaction(e.Store, options.Message)
	if err != nil {
		return UpdateResult{}, err
	}
	defer u.transaction.Abort()
	kept, err := u.loadAhead(ctx)
	if err != nil {
		return UpdateResult{}, err
	}
	committed, err := u.transaction.Run(ctx, options.Progress, func() error {
		// A run uses its operations up.
		if u.operations == nil {
			if err := u.parse(text); err != nil {
				return err
			}
		}
		return u.run(ctx)
	})
	if err != nil {
		return UpdateResult{}, err
	}
	return UpdateResult{Inserted: kept + u.changes.result.Inserted, Deleted: u.changes.result.Deleted, Committed: committed}, nil
}

type updater struct {
	engine      *Engine
	options     Options
	transaction *source.Transaction
	blanks      eval.Blanks

	operations []syntax.Operation
	// lastReader and lastDeleter are places in operations, or -1.
	lastReader, lastDeleter int
	// downloads has the quads of each LOAD that a further run would need, by its place. downloaded is charged for them.
	downloads  map[int][]rdf.Quad
	downloaded memory.Holding

	// These two belong to one run.
	config  eval.Config
	changes *changes
}

func (u *updater) parse(text string) error {
	request, err := syntax.ParseUpdate(text, syntax.Options{Base: u.options.Base, Prefixes: u.options.Prefixes})
	if err != nil {
		return err
	}
	u.operations, u.lastReader, u.lastDeleter = request.Operations, -1, -1
	for i, op := range u.operations {
		if m, ok := op.(*syntax.Modify); ok && u.options.hasDataset() && (m.With != "" || m.Using != nil) {
			return &syntax.Error{Line: 1, Column: 1, Cause: "the request names its dataset twice: by parameters, and by USING or WITH"}
		}
		if err := source.CheckWrite(u.engine.Store, graphsWritten(op)...); err != nil {
			return err
		}
		reads, deletes := effectsOf(op)
		if reads {
			u.lastReader = i
		}
		if deletes {
			u.lastDeleter = i
		}
	}
	return nil
}

func (u *updater) beginRun() {
	u.config, u.changes = u.engine.config(nil, u.options), newChanges(u.transaction, u.options.Account)
}

// run performs the operations once.
func (u *updater) run(ctx context.Context) error {
	operations := u.operations
	u.operations = nil
	u.beginRun()
	defer u.changes.remembered.Release()
	for i, op := range operations {
		u.changes.begin(i < u.lastReader, i < u.lastDeleter)
		if err := u.perform(ctx, i, op); err != nil {
			return err
		}
		u.changes.end()
	}
	return u.changes.putHeld(ctx)
}

func effectsOf(op syntax.Operation) (reads, deletes bool) {
	switch op := op.(type) {
	case *syntax.DeleteData:
		return slices.ContainsFunc(op.Quads, hasTag), true
	case *syntax.Modify:
		return true, len(op.Delete) > 0
	case *syntax.Clear:
		return true, true
	case *syntax.Transfer:
		return true, op.Verb != "ADD"
	}
	return false, false
}

// perform carries out an operation. CREATE has nothing to do: a graph exists while it holds quads.
func (u *updater) perform(ctx context.Context, place int, op syntax.Operation) error {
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
		return u.loadOnce(ctx, place, op)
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
