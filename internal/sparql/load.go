package sparql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	acceptRDF = "text/turtle, application/n-triples, application/trig;q=0.9, application/n-quads;q=0.9, " +
		"application/rdf+xml;q=0.8, application/ld+json;q=0.7, */*;q=0.1"
	acceptContext = "application/ld+json, application/json;q=0.9"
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
	response, err := u.config.Fetcher.Get(ctx, op.Source.Value(), acceptRDF)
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
	}
	// The parser reports a context that it cannot load as a fault in the document, which hides the cause.
	var contextErr error
	options.FetchContext = func(ctx context.Context, url string) (io.ReadCloser, error) {
		document, err := u.config.Fetcher.Get(ctx, url, acceptContext)
		if err != nil {
			contextErr = fmt.Errorf("loading a JSON-LD context: %w", err)
			return nil, err
		}
		return document.Body, nil
	}
	if err := rdfio.Parse(ctx, response.Body, options, emit); err != nil {
		return cmp.Or(contextErr, err)
	}
	return nil
}
