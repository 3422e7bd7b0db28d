package client

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"iter"
	"mime"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
)

const uploadBufferBytes = 256 << 10

// Document is one file to put.
type Document struct {
	// Name appears in messages, and its extension hints at the format.
	Name string
	// Base, unless empty, resolves relative IRIs where PutOptions.Base is empty.
	Base string
	Body io.Reader
	// field names its part, if it is no document after all.
	field string
}

// Context returns a JSON-LD context to send ahead of the documents that name its URL.
// With no URL, it is in force at the start of each.
func Context(url, text string) Document {
	return Document{Name: "context.jsonld", Body: strings.NewReader(text), field: api.ContextField + url}
}

// PutOptions apply to every document of a put.
type PutOptions struct {
	// Graph is the IRI of the graph for statements that name none.
	Graph  string
	Format string
	Base   string
	// Charset, unless empty, is the encoding of documents that have no byte order mark.
	Charset string
	// Direction is the name of a jsonld.Direction, or empty.
	Direction string
	Lenient   bool
	// KeepLabels takes blank node labels to name the swarm's own blank nodes.
	KeepLabels bool
	// Ack is api.AckLocal to only queue the write on the node's disk.
	Ack string
	// Message describes the commit.
	Message string
	// Replace also deletes the other quads of Graph, or without one of the unnamed graph.
	Replace bool
	// Publish makes each graph an event, and gives loose triples a fresh graph unless Graph is set.
	Publish bool
}

// Put stores documents as one write, and gives the reports on the way to observe.
// The documents are read on a goroutine of their own, each before the next is
// asked for; a failed Put does not wait for a read that is blocked.
func (c *Client) Put(ctx context.Context, documents iter.Seq2[Document, error], options PutOptions, observe func(api.Report)) (api.Result, error) {
	p := params{}
	p.text("graph", options.Graph)
	p.text("format", options.Format)
	p.text("base", options.Base)
	p.text("direction", options.Direction)
	p.flag("lenient", options.Lenient)
	p.flag("keep-labels", options.KeepLabels)
	p.text("ack", options.Ack)
	p.text("message", options.Message)
	p.flag("default", options.Replace && options.Graph == "")

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	body, pipe := io.Pipe()
	context.AfterFunc(ctx, func() { body.CloseWithError(ctx.Err()) })
	buffer := bufio.NewWriterSize(pipe, uploadBufferBytes)
	parts := multipart.NewWriter(buffer)
	unreadable := make(chan error, 1)
	go func() {
		err := upload(parts, documents, options.Charset, unreadable)
		if err == nil {
			err = buffer.Flush()
		}
		pipe.CloseWithError(err)
	}()

	method, path := http.MethodPost, api.PathQuads
	if options.Publish {
		path = api.PathEvents
	} else if options.Replace {
		method = http.MethodPut
	}
	result, err := c.write(ctx, call{
		method: method,
		path:   path,
		params: p,
		header: http.Header{"Content-Type": {parts.FormDataContentType()}},
		body:   body,
	}, observe)
	select {
	case cause := <-unreadable:
		return api.Result{}, fault.Abandonment(cause)
	default:
		return result, err
	}
}

// upload writes the documents as parts. If the fault lies with a document and not
// with the connection, it also sends its error to unreadable.
func upload(parts *multipart.Writer, documents iter.Seq2[Document, error], charset string, unreadable chan<- error) error {
	scratch := make([]byte, uploadBufferBytes)
	for document, err := range documents {
		if err != nil {
			unreadable <- err
			return err
		}
		header := textproto.MIMEHeader{"Content-Disposition": {
			mime.FormatMediaType("form-data", map[string]string{"name": cmp.Or(document.field, "document"), "filename": document.Name}),
		}}
		if document.Base != "" {
			header.Set("Content-Location", document.Base)
		}
		if charset != "" {
			header.Set("Content-Type", mime.FormatMediaType("text/plain", map[string]string{"charset": charset}))
		}
		part, err := parts.CreatePart(header)
		if err != nil {
			return err
		}
		if _, err := io.CopyBuffer(part, watchedReader{document.Body, unreadable}, scratch); err != nil {
			return err
		}
	}
	return parts.Close()
}

// watchedReader reports a failure to read on a channel as well.
type watchedReader struct {
	reader io.Reader
	failed chan<- error
}

func (w watchedReader) Read(p []byte) (int, error) {
	n, err := w.reader.Read(p)
	if err != nil && err != io.EOF {
		w.failed <- err
	}
	return n, err
}

// Delete removes the selected quads as one write. Selecting everything needs all.
func (c *Client) Delete(ctx context.Context, selection Selection, all bool, message string, observe func(api.Report)) (api.Result, error) {
	p := selection.params()
	p.flag("all", all)
	p.text("message", message)
	return c.write(ctx, call{method: http.MethodDelete, path: api.PathQuads, params: p, header: http.Header{}}, observe)
}

func (c *Client) write(ctx context.Context, call call, observe func(api.Report)) (api.Result, error) {
	call.header.Set("Accept", api.TypeNDJSON)
	call.ifLost = writeLost
	resp, err := c.send(ctx, call)
	if err != nil {
		return api.Result{}, err
	}
	defer closeBody(resp)
	if err := expectType(resp, api.TypeNDJSON); err != nil {
		return api.Result{}, err
	}
	for lines := json.NewDecoder(resp.Body); ; {
		var report api.Report
		switch err := lines.Decode(&report); {
		case err != nil:
			return api.Result{}, lost(ctx, err, writeLost)
		case report.Error != nil:
			return api.Result{}, report.Error
		case report.Result != nil:
			return *report.Result, nil
		}
		observe(report)
	}
}

// Update runs a SPARQL update.
func (c *Client) Update(ctx context.Context, update Operation, observe func(api.Report)) (api.Result, error) {
	return c.write(ctx, update.call("application/sparql-update"), observe)
}
