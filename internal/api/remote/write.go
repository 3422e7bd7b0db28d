package remote

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

var (
	errAborted = errors.New("the write was given up")
	errHasRead = fault.Mark(fault.ErrForbidden, errors.New("a guest cannot make a write that depends on its own reads; use a SPARQL update"))
)

// Store sends its writes to a node, each as one upload. They cannot depend on reads.
type Store struct {
	// Store answers the reads.
	source.Store
	Client *client.Client
	// Publishes makes the writes events, which only put.
	Publishes bool
}

// Write implements source.Store.
func (s Store) Write() source.Write { return &write{store: s} }

type write struct {
	store   Store
	message string
	hasRead bool
	text    []byte
	// upload is nil until the first change. Once it is closed, ended is too, and result and err are set.
	upload *io.PipeWriter
	ended  chan struct{}
	result api.Result
	err    error
}

func (w *write) begin(ctx context.Context) {
	body, upload := io.Pipe()
	w.upload, w.ended = upload, make(chan struct{})
	options := client.PutOptions{Format: "rdfp", Message: w.message}
	if w.store.Publishes {
		options = client.PutOptions{Format: "nq", Message: w.message, KeepLabels: true, Publish: true}
	}
	go func() {
		defer close(w.ended)
		document := func(yield func(client.Document, error) bool) {
			yield(client.Document{Name: "changes", Body: body}, nil)
		}
		w.result, w.err = w.store.Client.Put(ctx, document, options, Unobserved)
		w.err = Mark(w.err)
		body.CloseWithError(w.err)
	}()
}

// send writes rows of an RDF Patch, each after its mark, or for events lines of N-Quads.
func (w *write) send(ctx context.Context, mark string, quads []rdf.Quad) error {
	w.text = w.text[:0]
	for _, q := range quads {
		if q.G == rdf.DefaultGraph {
			q.G = ""
		}
		if err := q.Validate(); err != nil {
			return fmt.Errorf("%w: %w", source.ErrInvalid, err)
		}
		if !w.store.Publishes {
			w.text = append(w.text, mark...)
		}
		w.text = append(q.Append(w.text), '\n')
	}
	if len(w.text) == 0 {
		return nil
	}
	if w.upload == nil {
		w.begin(ctx)
	}
	_, err := w.upload.Write(w.text)
	return err
}

func (w *write) Put(ctx context.Context, quads []rdf.Quad) error    { return w.send(ctx, "A ", quads) }
func (w *write) Delete(ctx context.Context, quads []rdf.Quad) error { return w.send(ctx, "D ", quads) }

func (w *write) Commit(context.Context, func(done, total int64)) error {
	if w.hasRead {
		w.Abort()
		return fault.Refusal(errHasRead)
	}
	w.end(nil)
	return w.err
}

func (w *write) Abort() { w.end(errAborted) }

// end closes the upload, which with a cause breaks off.
func (w *write) end(cause error) {
	if w.upload != nil {
		w.upload.CloseWithError(cause)
		<-w.ended
	}
}

func (w *write) Reads() source.Snapshot {
	w.hasRead = true
	return w.store.Read()
}

func (w *write) Describe(message string)     { w.message = message }
func (w *write) Committed() source.Committed { return CommittedOf(w.result) }
func (*write) Keep(context.Context) error    { return nil }
func (*write) Restart(context.Context) error { return errHasRead }
