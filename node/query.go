package node

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// QueryOptions apply to a SPARQL query or update. The zero value is ready to use.
type QueryOptions struct {
	// Base resolves relative IRIs.
	Base string
	// Union makes the default graph the union of all graphs, not the unnamed one.
	Union bool
	// Inferred has a query or a subscription also see the triples that Reason has
	// inferred, in the unnamed graph. An update never sees them. Node.Query warns if they are behind the data.
	Inferred bool
	// CatchUp is Inferred for Node.Query, which first waits until they take in every commit that has been acknowledged.
	// It fails if they are behind, and neither followed nor being computed.
	CatchUp bool
	// Warnings, unless nil, collects the request's warnings, which otherwise go to the node's log.
	Warnings *Warnings
	// AsOf, unless empty, has Node.Query read an earlier state: that at a commit, at a time in RFC 3339, or of an age such as "2h".
	AsOf string
	// Message describes an update's commit.
	Message string
	// Committed, unless nil, is set to what an update has changed.
	Committed *Committed
}

var errOnlyThePresent = fault.Mark(ErrInvalid, errors.New("AsOf is for Node.Query; an update or a transaction works on the present state"))

// Query starts a SPARQL 1.1 query on the whole swarm. The context also governs
// the reading of the Result, which must be closed. As on the command line,
// common prefixes such as rdfs: need no declaring, here or in an update or a subscription.
func (n *Node) Query(ctx context.Context, query string, options QueryOptions) (*Result, error) {
	if n.guest.client() != nil {
		return n.guest.query(ctx, query, options)
	}
	store, err := n.storeAsOf(ctx, "", options.AsOf)
	if err != nil {
		return nil, err
	}
	if options.CatchUp && options.AsOf != "" {
		return nil, fault.Mark(ErrInvalid, errors.New("CatchUp is for the present state, so it does not go with AsOf"))
	}
	if options.CatchUp || options.Inferred && options.AsOf == "" {
		warning, err := n.member.Reasoner.BeforeRead(ctx, n.ownRights().Read, options.CatchUp)
		if err != nil {
			return nil, err
		}
		options.Inferred = true
		n.engineOptions(options).Warnings.Warn(warning)
	}
	return n.query(ctx, store, query, options)
}

func (n *Node) query(ctx context.Context, store source.Store, query string, options QueryOptions) (*Result, error) {
	engine := n.api.Engine("")
	engine.Store = store
	if options.Inferred {
		engine.Store = source.WithInferred(engine.Store)
	}
	result, err := engine.Query(ctx, query, n.engineOptions(options))
	if err != nil {
		return nil, markSyntax(err)
	}
	return &Result{ctx: ctx, form: result.Form, vars: result.Vars, boolean: result.Boolean, result: result}, nil
}

// Update carries out a SPARQL 1.1 update as one transaction: all of it, or none.
func (n *Node) Update(ctx context.Context, update string, options QueryOptions) error {
	if options.AsOf != "" {
		return errOnlyThePresent
	}
	if n.guest.client() != nil {
		return n.guest.update(ctx, update, options)
	}
	result, err := n.api.Engine("").Update(ctx, update, n.engineOptions(options))
	options.Committed.set(result.Committed)
	return markSyntax(err)
}

// Result is the answer to a query, computed as it is read. It can be read once,
// by one goroutine. An answer that is not complete ends with an error.
type Result struct {
	ctx     context.Context
	form    sparql.Form
	vars    []string
	boolean bool
	result  interface {
		NextRows(context.Context) ([][]rdf.Term, error)
		NextQuads(context.Context) ([]rdf.Quad, error)
		At() source.CommitID
		Close()
	}
}

// Vars names the columns of a SELECT, without their question marks.
func (r *Result) Vars() []string { return r.vars }

// Rows streams the solutions of a SELECT. A row has a term for each of Vars,
// which is empty where the variable is unbound.
func (r *Result) Rows() iter.Seq2[[]rdf.Term, error] {
	return func(yield func([]rdf.Term, error) bool) {
		if r.form != sparql.Select {
			yield(nil, errors.New("only a SELECT has rows"))
			return
		}
		flatten(bulk.Drain(r.ctx, r.nextRows))(yield)
	}
}

// nextRows copies a whole batch, since a Close in the middle of it hands its memory to other queries.
func (r *Result) nextRows(ctx context.Context) ([][]rdf.Term, error) {
	rows, err := r.result.NextRows(ctx)
	copies := make([][]rdf.Term, len(rows))
	for i, row := range rows {
		copies[i] = slices.Clone(row)
	}
	return copies, err
}

// Quads streams the triples of a CONSTRUCT or DESCRIBE, each with an empty G.
func (r *Result) Quads() iter.Seq2[rdf.Quad, error] {
	if r.form != sparql.Construct && r.form != sparql.Describe {
		return func(yield func(rdf.Quad, error) bool) {
			yield(rdf.Quad{}, errors.New("only a CONSTRUCT or a DESCRIBE has quads"))
		}
	}
	return flatten(bulk.Drain(r.ctx, r.result.NextQuads))
}

// Boolean is the answer to an ASK, and false for other forms.
func (r *Result) Boolean() bool { return r.boolean }

// Commit names the state that the query has read, once its first row or its end has come. It is empty in a swarm of level 1.
func (r *Result) Commit() string { return nameOf(r.result.At()) }

// Close gives up whatever is unread.
func (r *Result) Close() { r.result.Close() }
