package rdfio

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"strings"

	"github.com/piprate/json-gold/ld"

	"github.com/triplemesh/triplemesh/internal/format/iri"
)

// contextLoader replaces json-gold's loader, which opens any URL or file. It
// fetches each remote context once, and only through the caller's function.
type contextLoader struct {
	ctx   context.Context
	fetch func(ctx context.Context, url string) (io.ReadCloser, error)
	// loaded holds the masked "@context" of each URL.
	loaded map[string]any

	// failure is why failedURL could not be loaded, free of json-gold's wrapping.
	failure   error
	failedURL string
}

// LoadDocument implements ld.DocumentLoader.
func (l *contextLoader) LoadDocument(maskedURL string) (*ld.RemoteDocument, error) {
	url := unmask(maskedURL)
	if err := l.load(url, 0); err != nil {
		l.failure, l.failedURL = err, url
		return nil, err
	}
	definitions := l.loaded[url]
	if object, ok := definitions.(map[string]any); ok {
		// @import writes into the object that it is given.
		definitions = maps.Clone(object)
	}
	return &ld.RemoteDocument{DocumentURL: maskedURL, Document: map[string]any{"@context": definitions}}, nil
}

// load also loads the contexts that one includes, since json-gold would follow
// a circle of them until the stack ran out.
func (l *contextLoader) load(url string, depth int) error {
	if _, done := l.loaded[url]; done || l.ctx.Err() != nil {
		return l.ctx.Err()
	}
	switch {
	case depth == maxContextDepth:
		return fmt.Errorf("the context <%.200s> includes itself, or contexts are nested more than %d deep", url, maxContextDepth)
	case len(l.loaded) >= maxContexts:
		return fmt.Errorf("the document needs more than %d remote contexts", maxContexts)
	}
	definitions, err := l.download(url)
	if err != nil {
		return fmt.Errorf("the context <%.200s> cannot be loaded: %w", url, err)
	}
	if only, ok := definitions.(string); ok {
		definitions = []any{only}
	}
	parts, _ := definitions.([]any)
	for i, part := range parts {
		ref, ok := part.(string)
		if !ok {
			continue
		}
		included, err := iri.Resolve(url, unmask(ref))
		if err == nil {
			err = l.load(included, depth+1)
		}
		if err != nil {
			return err
		}
		parts[i] = mask(included)
	}
	l.loaded[url] = definitions
	return nil
}

func (l *contextLoader) download(url string) (definitions any, err error) {
	switch scheme, _, _ := strings.Cut(strings.ToLower(url), "://"); {
	case scheme != "http" && scheme != "https":
		return nil, errors.New("only http and https contexts are fetched, never files; put the context in the document")
	case l.fetch == nil:
		return nil, errors.New("remote contexts are not allowed here; put the context in the document")
	}
	body, err := l.fetch(l.ctx, url)
	if err != nil {
		return nil, err
	}
	defer func() { _ = body.Close() }()
	data, err := io.ReadAll(io.LimitReader(body, maxContextBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxContextBytes {
		return nil, fmt.Errorf("it is over the limit of %d MiB", maxContextBytes>>20)
	}
	text, err := DecodeText(data)
	if err != nil {
		return nil, err
	}
	// Its users cannot mend a remote context, so a repeated key is let pass.
	document, err := (&jsonSource{text: text}).decode(func(*SyntaxError) error { return nil })
	if err != nil {
		return nil, err
	}
	object, _ := document.(map[string]any)
	definitions, ok := object["@context"]
	if !ok {
		return nil, errors.New(`it has no "@context"`)
	}
	return definitions, nil
}
