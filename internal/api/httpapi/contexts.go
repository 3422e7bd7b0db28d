package httpapi

import (
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
)

const (
	// maxContextsBytes bounds the JSON-LD contexts that a request keeps. Each counts contextEntryBytes more than its text and URL.
	maxContextsBytes  = 64 << 20
	contextEntryBytes = 128
)

// uploadContexts are the JSON-LD contexts that the documents of one request share: those sent so far, and those fetched.
type uploadContexts struct {
	sent    rdfio.Contexts
	fetched map[string]fetchedContext
	fetch   func(ctx context.Context, url string) (*fetch.Response, error)
	held    memory.Holding
}

type fetchedContext struct{ finalURL, file string }

// shareContexts has every document that is read with the options use the contexts that it returns. They must be released.
func shareContexts(options *rdfio.Options) *uploadContexts {
	c := &uploadContexts{
		sent: rdfio.Contexts{}, fetched: map[string]fetchedContext{}, fetch: options.FetchContext,
		held: memory.Holding{Account: options.Account, Buffer: true},
	}
	options.Contexts, options.FetchContext = c.sent, c.fetchOnce
	return c
}

func (c *uploadContexts) release() { c.held.Release() }

// read returns a context's file, or a byte more than one may have. It leaves the charge for the caller to settle.
func (c *uploadContexts) read(ctx context.Context, body io.Reader) (string, error) {
	var file strings.Builder
	// The builder holds its text twice as it grows.
	_, err := io.Copy(&file, c.held.Reader(ctx, io.LimitReader(body, rdfio.MaxContextBytes+1), 2))
	return file.String(), err
}

// add takes a context that the client sends. It replaces any earlier one of the URL.
func (c *uploadContexts) add(ctx context.Context, url string, body io.Reader) error {
	total := c.held.Bytes()
	file, err := c.read(ctx, body)
	if err != nil {
		return err
	}
	if earlier, ok := c.sent[url]; ok {
		total += int64(len(file) - len(earlier))
	} else {
		total += int64(len(file) + len(url) + contextEntryBytes)
	}
	if len(file) > rdfio.MaxContextBytes || total > maxContextsBytes {
		return api.Errorf(http.StatusRequestEntityTooLarge, "the context <%.200s> is over the limit of %d MiB for one, or %d MiB for all of a request",
			url, rdfio.MaxContextBytes>>20, maxContextsBytes>>20)
	}
	c.sent[url] = file
	return c.held.Resize(ctx, total)
}

// fetchOnce spares a context's server a request for each file of a folder. What it keeps takes at most half of the room.
func (c *uploadContexts) fetchOnce(ctx context.Context, url string) (*fetch.Response, error) {
	known, ok := c.fetched[url]
	if !ok {
		response, err := c.fetch(ctx, url)
		if err != nil {
			return nil, err
		}
		defer func() { _ = response.Body.Close() }()
		total := c.held.Bytes()
		known.finalURL = response.URL
		known.file, err = c.read(ctx, response.Body)
		if err != nil {
			return nil, err
		}
		if size := int64(len(url) + len(known.finalURL) + len(known.file) + contextEntryBytes); total+size <= maxContextsBytes/2 {
			c.fetched[url], total = known, total+size
		}
		if err := c.held.Resize(ctx, total); err != nil {
			return nil, err
		}
	}
	return &fetch.Response{URL: known.finalURL, Body: io.NopCloser(strings.NewReader(known.file))}, nil
}
