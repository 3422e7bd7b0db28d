package httpapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

const (
	// holdBackBytes of a response wait for the rest, so that early failures get their status.
	holdBackBytes = 64 << 10
	// graceTime is how long a client has to take the news of a cancelled request.
	graceTime = 2 * time.Second
	// lingerTime is how long a refused upload is read and dropped, so that its sender hears why.
	lingerTime = 10 * time.Second
)

// errHeadSent ends the work on a HEAD request.
var errHeadSent = errors.New("the headers have been sent")

// exchange is one request and its response. Reading it reads the request's body,
// and writing it writes the response; one goroutine may do each.
//
// Deadlines and full duplex are set where the ResponseWriter allows. Where it
// does not, the exchange works without them, so those errors are dropped.
type exchange struct {
	ctx     context.Context
	cancel  context.CancelCauseFunc
	request *http.Request
	params  url.Values
	// caller is also in ctx, and backend is held to its rights. A route that needs nothing has neither.
	caller  rights.Caller
	backend restricted
	// status is that of a successful response.
	status int
	// readAt, unless nil, names the state that the response shows. It is asked when the response begins.
	readAt func() source.CommitID
	// lagWarnings say that the inferred triples are behind. They come before any other in the headers.
	lagWarnings []string
	// warnings, unless nil, are the others. They grow while a query runs.
	warnings *sparql.Warnings
	// lastWords encodes a failure that comes after the response has begun.
	lastWords func(*api.Error) []byte
	// These two are for browsers, which read nothing until they have sent everything,
	// and drop the last words of an aborted response.
	halfDuplex, noAbort bool

	writer  http.ResponseWriter
	control *http.ResponseController
	// headers is fetched once, since the writer may be in use on another goroutine.
	headers  http.Header
	held     []byte
	begun    bool
	bodyRead atomic.Bool
	cleanups []func()
	// upload is nil unless the request reads or writes quads.
	upload *uploadTurn
	// places are those that the request may hold, and listed is nil unless it is among the queries.
	places []places
	listed *listedQuery
	// accounts is nil until the request is admitted.
	accounts *accounts

	stall
	// unfinished, unless nil, gets the outcome of a write that the request left behind in giving way.
	unfinished <-chan func() error
	// needsReset is set while a response that takeUnframed should take is still with net/http.
	needsReset bool
	unframed   *unframed
}

func newExchange(ctx context.Context, cancel context.CancelCauseFunc, w http.ResponseWriter, r *http.Request) *exchange {
	x := &exchange{cancel: cancel, request: r, status: http.StatusOK, writer: w, control: http.NewResponseController(w), headers: w.Header()}
	x.began, x.gaveWay = time.Now(), make(chan struct{})
	x.lastWords = func(failure *api.Error) []byte { return closingRecord(api.Closing{Error: failure}) }
	x.bodyRead.Store(r.ContentLength == 0)
	x.setContext(ctx)
	return x
}

// setContext makes the end of ctx reach a read or write that is waiting for the client.
func (x *exchange) setContext(ctx context.Context) {
	x.ctx = ctx
	done := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(done)
		_ = x.control.SetWriteDeadline(time.Now().Add(x.grace()))
		if !x.bodyRead.Load() {
			_ = x.control.SetReadDeadline(time.Now())
		}
	})
	x.cleanups = append(x.cleanups, func() {
		if !stop() {
			<-done
		}
	})
}

// limitTime cancels the request after the time given in its timeout parameter, if any.
func (x *exchange) limitTime() error {
	timeout, err := x.duration("timeout")
	if err != nil || timeout == 0 {
		return err
	}
	x.cancelAfter(timeout, api.Errorf(http.StatusGatewayTimeout, "timed out after %v", timeout))
	return nil
}

func (x *exchange) cancelAfter(timeout time.Duration, reason error) {
	ctx, cancel := context.WithTimeoutCause(x.ctx, timeout, reason)
	x.setContext(ctx)
	x.cleanups = append(x.cleanups, cancel)
}

func (x *exchange) release() {
	if x.unfinished != nil { // only a panic leaves one
		<-x.unfinished
	}
	x.unframed.reset()
	for _, cleanup := range x.cleanups {
		cleanup()
	}
}

// allow sets a deadline, and that of grace if the request has been cancelled.
func (x *exchange) allow(setDeadline func(time.Time) error, limit time.Duration) {
	_ = setDeadline(time.Now().Add(limit))
	if x.ctx.Err() != nil {
		_ = setDeadline(time.Now().Add(x.grace()))
	}
}

func (x *exchange) Read(p []byte) (n int, err error) {
	if x.bodyRead.Load() {
		return 0, io.EOF
	}
	x.allow(x.control.SetReadDeadline, stallLimit)
	if x.displaced() == nil {
		x.awaitRead(func() { n, err = x.request.Body.Read(p) })
	}
	if reason := x.displaced(); reason != nil {
		return 0, reason
	}
	if refusal := x.upload.grow(n, 0); refusal != nil {
		return 0, refusal
	}
	if errors.Is(err, io.EOF) {
		x.bodyRead.Store(true)
	} else if err != nil {
		err = api.Errorf(http.StatusBadRequest, "the request's body broke off: %v", err)
	}
	return n, err
}

// readBody returns a body that must fit in memory.
func (x *exchange) readBody(limit int64, advice string) ([]byte, error) {
	tooLarge := api.Errorf(http.StatusRequestEntityTooLarge, "the request's body is over the limit of %d bytes%s", limit, advice)
	if x.request.ContentLength > limit {
		return nil, tooLarge
	}
	account, err := x.account()
	if err != nil {
		return nil, err
	}
	// It is held until the request ends, as it was read and as text.
	held := memory.Holding{Account: account, Buffer: true}
	body, err := io.ReadAll(held.Reader(x.ctx, io.LimitReader(x, limit+1), 2))
	if int64(len(body)) > limit {
		return nil, tooLarge
	}
	return body, err
}

func (x *exchange) header() http.Header { return x.headers }

// setType names the response's format.
func (x *exchange) setType(mediaType string) {
	if strings.HasPrefix(mediaType, "text/") && !strings.Contains(mediaType, ";") {
		mediaType += "; charset=utf-8"
	}
	x.header().Set("Content-Type", mediaType)
}

// Write never sends part of p without the rest.
func (x *exchange) Write(p []byte) (int, error) {
	x.held = append(x.held, p...)
	if len(x.held) < holdBackBytes {
		return len(p), nil
	}
	return len(p), x.flush()
}

func (x *exchange) finish() error {
	if !x.begun {
		if x.status != http.StatusNoContent && x.status != http.StatusNotModified {
			x.header().Set("Content-Length", strconv.Itoa(len(x.held)))
		}
		if !x.bodyRead.Load() {
			x.header().Set("Connection", "close")
		}
	}
	if err := x.flushLast(); err != nil {
		return err
	}
	x.unframed.complete()
	return nil
}

// fail reports a failure by its status or, if that is too late, by last words and an abort.
// It drops errors in doing so: there is nobody left to tell.
func (x *exchange) fail(failure *api.Error) {
	if x.begun {
		x.held = append(x.held, x.lastWords(failure)...)
		told := x.flushLast() == nil
		x.linger()
		if x.noAbort {
			if told {
				x.unframed.complete()
			}
			return
		}
		x.takeUnframed()
		if told {
			x.unframed.awaitDelivery(x.grace())
		}
		panic(http.ErrAbortHandler)
	}
	x.status, x.held, x.readAt = failure.Status, nil, nil
	x.header().Del("ETag")
	x.header().Del("Location")
	x.header().Del(api.HeaderEmpty)
	x.header().Del(api.HeaderStale)
	if failure.Status == http.StatusTooManyRequests {
		x.header().Set("Retry-After", "1")
	}
	if failure.Status == http.StatusUnauthorized {
		x.header().Set("WWW-Authenticate", `Bearer realm="triplemesh"`)
	}
	if strings.HasPrefix(x.request.URL.Path, "/api/") || x.accepts(api.TypeJSON) || x.accepts(api.TypeNDJSON) {
		_ = x.sendJSON(api.Report{Error: failure})
	} else if failure.Report != "" {
		_ = x.sendText("# " + strings.Join(strings.Fields(failure.Message), " ") + "\n" + failure.Report)
		x.setType(rdfio.Turtle.MediaType())
	} else {
		_ = x.sendText(failure.Message)
	}
	_ = x.finish()
	x.linger()
}

// linger keeps the connection from being reset under a client that is still sending.
func (x *exchange) linger() {
	if !x.bodyRead.Load() {
		x.allow(x.control.SetReadDeadline, lingerTime)
		_, _ = io.Copy(io.Discard, x.request.Body)
	}
}

func (x *exchange) sendJSON(value any) error {
	x.setType(api.TypeJSON)
	x.held = append(x.held, jsonLine(value)...)
	return nil
}

func (x *exchange) sendText(text string) error {
	x.setType("text/plain")
	x.held = append(x.held, strings.TrimRight(text, "\n")+"\n"...)
	return nil
}

// jsonLine encodes one of the API's own types, which cannot fail.
func jsonLine(value any) []byte {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(fmt.Sprintf("httpapi: encoding a %T: %v", value, err))
	}
	return line.Bytes()
}

func closingRecord(closing api.Closing) []byte {
	return fmt.Appendf(nil, "%s%s}\n", api.ClosingMark, bytes.TrimSpace(jsonLine(closing)))
}
