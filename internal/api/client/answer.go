package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/triplemesh/triplemesh/internal/api"
)

const readBufferBytes = 256 << 10

// Answer is a streamed answer. Reading ends in io.EOF only if it is complete.
type Answer struct {
	// Empty is set if a query found nothing.
	Empty bool
	// Plan is the explanation that was asked for, once the answer has been read.
	Plan string

	ctx  context.Context
	resp *http.Response
	body *bufio.Reader
	end  error
}

func (c *Client) stream(ctx context.Context, call call) (*Answer, error) {
	resp, err := c.send(ctx, call) //nolint:bodyclose // Answer.Close does
	if err != nil {
		return nil, err
	}
	return &Answer{
		Empty: resp.Header.Get(api.HeaderEmpty) != "",
		ctx:   ctx,
		resp:  resp,
		body:  bufio.NewReaderSize(resp.Body, readBufferBytes),
	}, nil
}

// Read passes on everything before the answer's closing record.
func (a *Answer) Read(p []byte) (int, error) {
	if a.end == nil {
		a.end = a.peekEnd()
	}
	if a.end != nil {
		return 0, a.end
	}
	ready, _ := a.body.Peek(a.body.Buffered()) // what is buffered can be had
	if mark := bytes.IndexByte(ready[1:], api.ClosingMark[0]); mark >= 0 {
		ready = ready[:mark+1]
	}
	return a.body.Read(p[:min(len(p), len(ready))])
}

// peekEnd returns nil if the next byte is part of the answer, or else how it ends.
func (a *Answer) peekEnd() error {
	next, err := a.body.Peek(1)
	if err == nil && next[0] == api.ClosingMark[0] {
		next, err = a.body.Peek(len(api.ClosingMark))
		if string(next) == api.ClosingMark {
			return a.readClosing()
		}
	}
	switch {
	case err == nil, errors.Is(err, io.EOF) && len(next) > 0:
		return nil
	case errors.Is(err, io.EOF):
		return io.EOF
	default:
		return lost(a.ctx, err, answerLost)
	}
}

func (a *Answer) readClosing() error {
	_, _ = a.body.Discard(1) // it has been peeked at
	var record struct{ Closing api.Closing }
	if err := json.NewDecoder(a.body).Decode(&record); err != nil {
		return lost(a.ctx, err, answerLost)
	}
	if failure := record.Closing.Error; failure != nil {
		failure.Message += "; " + answerLost
		return failure
	}
	a.Plan = record.Closing.Explain
	if _, err := io.Copy(io.Discard, a.body); err != nil { // trailers follow the body
		return lost(a.ctx, err, answerLost)
	}
	return io.EOF
}

// Stale says how a stale answer that has been read falls short, or is empty.
func (a *Answer) Stale() string {
	return cmp.Or(a.resp.Header.Get(api.HeaderStale), a.resp.Trailer.Get(api.HeaderStale))
}

// MediaType is that of the answer.
func (a *Answer) MediaType() string { return mediaType(a.resp) }

// Commit names the state that the answer shows. It is empty for a stale answer, and in a swarm of level 1.
func (a *Answer) Commit() string { return a.resp.Header.Get(api.HeaderCommit) }

// Warnings returns those of an answer, as far as it has been read.
func (a *Answer) Warnings() []string { return api.WarningsIn(a.resp) }

// Close gives up whatever is unread, which stops the node's work on it.
func (a *Answer) Close() { closeBody(a.resp) }
