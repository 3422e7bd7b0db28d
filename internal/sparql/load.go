package sparql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"mime"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/jsonld"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	acceptRDF = "text/turtle, application/n-triples, application/trig;q=0.9, application/n-quads;q=0.9, " +
		"application/rdf+xml;q=0.8, application/ld+json;q=0.7, */*;q=0.1"
	// contextRelation links plain JSON to the context that makes it JSON-LD.
	contextRelation = "http://www.w3.org/ns/json-ld#context"
)

// loadAhead performs the LOADs that no later operation sees or undoes, if the request may have to run again, and keeps
// their quads in the write. A put outweighs a delete, so the earlier operations come to the same. It counts those quads.
func (u *updater) loadAhead(ctx context.Context) (int64, error) {
	if u.lastReader < 0 {
		return 0, nil
	}
	u.beginRun()
	for place := max(u.lastReader, u.lastDeleter) + 1; place < len(u.operations); place++ {
		if op, ok := u.operations[place].(*syntax.Load); ok {
			if err := u.load(ctx, op, func(quads []rdf.Quad) error { return u.changes.put(ctx, quads) }); err != nil {
				return 0, err
			}
			u.downloads[place] = nil
		}
	}
	return u.changes.result.Inserted, u.transaction.Keep(ctx)
}

// loadOnce performs a LOAD. In a request that may run again, it remembers the quads for that.
func (u *updater) loadOnce(ctx context.Context, place int, op *syntax.Load) error {
	if u.lastReader < 0 {
		return u.load(ctx, op, func(quads []rdf.Quad) error { return u.changes.put(ctx, quads) })
	}
	if _, done := u.downloads[place]; !done {
		var all []rdf.Quad
		err := u.load(ctx, op, func(quads []rdf.Quad) error {
			all = append(all, quads...)
			return u.downloaded.Grow(ctx, sizeOf(quads))
		})
		if err != nil {
			return err
		}
		u.downloads[place] = all
	}
	return u.changes.put(ctx, u.downloads[place])
}

// load gives a document's quads to put.
func (u *updater) load(ctx context.Context, op *syntax.Load, put func([]rdf.Quad) error) error {
	take := put
	// A silent failure must leave no trace, so then nothing is put until all has been read.
	var held []rdf.Quad
	waiting := memory.Holding{Account: u.config.Account}
	defer waiting.Release()
	if op.Silent {
		take = func(quads []rdf.Quad) error {
			held = append(held, quads...)
			return waiting.Grow(ctx, sizeOf(quads))
		}
	}
	var takeErr error
	err := u.download(ctx, op, func(quads []rdf.Quad) error {
		takeErr = take(quads)
		return takeErr
	})
	switch ownErr := cmp.Or(takeErr, ctx.Err()); {
	case ownErr != nil:
		return ownErr
	case errors.Is(err, memory.ErrExhausted):
		return err
	case err == nil:
		waiting.Release()
		return put(held)
	case op.Silent:
		return nil
	}
	return &OperationError{Operation: fmt.Sprintf("LOAD %.200s", op.Source), Err: err}
}

func (u *updater) download(ctx context.Context, op *syntax.Load, emit func([]rdf.Quad) error) error {
	response, err := u.config.Fetcher.GetAs(ctx, op.Source.Value(), acceptRDF, func(mediaType string) bool {
		_, known := rdfio.FormatByMediaType(mediaType)
		return known
	})
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	u.blanks.NextScope()
	options := rdfio.Options{Name: response.URL, Base: response.URL, Graph: op.Into, BlankScope: u.blanks.Prefix(), Account: u.config.Account}
	options.OnIgnore = u.options.Warnings.Ignored
	// Servers give text/plain to files that they do not know, so that says nothing of the format.
	if mediaType, parameters, err := mime.ParseMediaType(response.ContentType); err == nil && mediaType != "text/plain" {
		options.Format, _ = rdfio.FormatByMediaType(mediaType)
		options.Charset = parameters["charset"]
		if linked := response.Link(contextRelation, func(string) bool { return true }); linked != "" && mediaType != "application/ld+json" {
			options.Contexts = rdfio.Contexts{"": string(jsonld.AppendString(nil, linked))}
		}
	}
	// The parser reports a context that it cannot load as a fault in the document, which hides the kind of the cause.
	var contextErr error
	options.FetchContext = func(ctx context.Context, url string) (document *fetch.Response, _ error) {
		document, contextErr = u.config.Fetcher.GetContext(ctx, url)
		return document, contextErr
	}
	err = rdfio.Parse(ctx, response.Body, options, emit)
	if err != nil && contextErr != nil {
		return fault.Mark(contextErr, errors.New(err.Error()))
	}
	return err
}
