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

func (u *updater) load(ctx context.Context, op *syntax.Load) error {
	take := func(quads []rdf.Quad) error { return u.changes.put(ctx, quads) }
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
		return u.changes.put(ctx, held)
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
