package httpapi

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// pipeLab is a server in virtual time. Its connections have no buffers, so a client stalls by doing nothing.
type pipeLab struct {
	*testing.T
	*overload
	conns chan net.Conn
}

func (l *pipeLab) Accept() (net.Conn, error) {
	if conn, open := <-l.conns; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l *pipeLab) Close() error   { close(l.conns); return nil }
func (l *pipeLab) Addr() net.Addr { return &net.TCPAddr{} }

// chattyBackend has subscriptions that always have another notification.
type chattyBackend struct{ memoryBackend }

type chattyNotifier struct{ source.Notifier }

type chattyFeed struct{ source.Feed }

func (chattyBackend) Notifier() source.Notifier { return chattyNotifier{} }

func (chattyNotifier) Subscribe(context.Context, string, source.Interest) (source.Feed, error) {
	return chattyFeed{}, nil
}

func (chattyFeed) Name() string                { return "chatty" }
func (chattyFeed) Close(context.Context) error { return nil }

func (chattyFeed) Next(ctx context.Context) ([]source.Notification, error) {
	return []source.Notification{{Seq: 1, Quads: []rdf.Quad{{S: "<x:s>", P: "<x:p>", O: "<x:o>"}}}}, ctx.Err()
}

func inPipeLab(t *testing.T, test func(*pipeLab)) {
	synctest.Test(t, func(t *testing.T) {
		server, err := New(chattyBackend{newMemoryBackend()}, withMemory())
		if err != nil {
			t.Fatal(err)
		}
		l := &pipeLab{t, server.overload, make(chan net.Conn)}
		web := &http.Server{Handler: server, BaseContext: func(net.Listener) context.Context { return api.InProcess(context.Background()) }}
		go func() { _ = web.Serve(l) }()
		t.Cleanup(func() {
			_ = web.Close()
			server.Close()
			time.Sleep(noticeTime)
			wantNothingHeld(t, server.overload)
		})
		l.send("POST", api.PathQuads, kilobyteLines("x:p", 3000), 0).want(http.StatusOK, `"put":3000`)
		test(l)
	})
}

// pipeCall is a request whose response has not been read.
type pipeCall struct {
	*testing.T
	conn     net.Conn
	withheld string
}

// send makes a request, short of the last bytes of its body, and returns once the server can do no more.
func (l *pipeLab) send(method, target, body string, withhold int, headers ...string) *pipeCall {
	near, far := net.Pipe()
	l.conns <- far
	l.Cleanup(func() { _ = near.Close() })
	cut := len(body) - withhold
	go fmt.Fprintf(near, "%s %s HTTP/1.1\r\nHost: localhost\r\n%sContent-Length: %d\r\n\r\n%s", method, target, strings.Join(headers, ""), len(body), body[:cut])
	synctest.Wait()
	return &pipeCall{l.T, near, body[cut:]}
}

func (c *pipeCall) want(status int, texts ...string) {
	c.Helper()
	c.wantFrom(c.conn, status, texts...)
}

// wantFrom also fails if an answer is whole although it gave way, or the reverse.
func (c *pipeCall) wantFrom(r io.Reader, status int, texts ...string) {
	c.Helper()
	response, err := http.ReadResponse(bufio.NewReader(r), nil)
	if err != nil {
		c.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	tail := string(content[max(0, len(content)-400):])
	if late := status == http.StatusOK && strings.Contains(tail, "gave way"); response.StatusCode != status || late != (err != nil) {
		c.Errorf("got %d, %v and %q; want %d", response.StatusCode, err, tail, status)
	}
	for _, text := range texts {
		if !strings.Contains(tail, text) {
			c.Errorf("no %q in %q", text, tail)
		}
	}
}

func (c *pipeCall) sendRest() *pipeCall {
	go fmt.Fprint(c.conn, c.withheld)
	return c
}

func TestStalledSenderGivesWayAndWritesNothing(t *testing.T) {
	const multipart = "Content-Type: multipart/form-data; boundary=b\r\n"
	inParts := func(document string) string { return "--b\r\n\r\n" + document + "\r\n--b--\r\n" }
	plain := func(document string) string { return document }
	update := func(document string) string { return "INSERT DATA {" + document + "}" }
	uploads := func(o *overload) *pool { return o.node[anUpload] }
	for name, c := range map[string]struct {
		pool           func(*overload) *pool
		lines          int
		method, target string
		wrap           func(string) string
		header         string
		status         int
	}{
		"large put":   {uploads, 400, "POST", api.PathQuads, plain, "", 200},
		"lenient put": {uploads, 400, "POST", api.PathQuads + "?lenient", plain, "", 200},
		"multipart":   {uploads, 400, "POST", api.PathQuads, inParts, multipart, 200},
		"graph store": {uploads, 400, "POST", api.PathStore + "?default", plain, "", 204},
		"small put":   {func(o *overload) *pool { return o.node[aWrite] }, 2, "POST", api.PathQuads, plain, "", 200},
		"update":      {func(o *overload) *pool { return o.node[aQuery] }, 2, "POST", api.PathSPARQL, update, "Content-Type: " + updateType + "\r\n", 204},
	} {
		t.Run(name, func(t *testing.T) {
			inPipeLab(t, func(l *pipeLab) {
				c.pool(l.overload).free = 2
				put := func(predicate string, withhold int) *pipeCall {
					return l.send(c.method, c.target, c.wrap(kilobyteLines(predicate, c.lines)), withhold, c.header)
				}
				longest := put("x:longest", 100)
				time.Sleep(time.Second)
				other := put("x:other", 100)
				put("x:waiter", 0).want(c.status)
				longest.want(http.StatusRequestTimeout, "had sent nothing for 5s", c.pool(l.overload).what)

				time.Sleep(stallLimit / 2)
				other.sendRest().want(c.status)
				l.send("GET", api.PathCount+"?p=<x:longest>", "", 0).want(http.StatusOK, `{"count":0}`)
				l.send("GET", api.PathCount+"?p=<x:other>", "", 0).want(http.StatusOK, fmt.Sprintf(`{"count":%d}`, c.lines))
			})
		})
	}
}

func TestClientThatDoesNotReadGivesWayAndHearsWhy(t *testing.T) {
	for name, c := range map[string]struct {
		narrow          func(*overload) *pool
		stalled, waiter string
	}{
		"get":    {func(o *overload) *pool { o.node[aQuery].free = 1; return o.node[aQuery] }, api.PathQuads, api.PathCount},
		"dump":   {func(o *overload) *pool { o.node[aQuery].free = 1; return o.node[aQuery] }, api.PathStore, api.PathCount},
		"query":  {func(o *overload) *pool { o.node[aQuery].free = 1; return o.node[aQuery] }, sorted, api.PathCount},
		"stream": {func(o *overload) *pool { o.node[anyRequest].free = 1; return o.node[anyRequest] }, api.PathEvents, api.PathCount},
	} {
		t.Run(name, func(t *testing.T) {
			inPipeLab(t, func(l *pipeLab) {
				contested := c.narrow(l.overload)
				stalled := l.send("GET", c.stalled, "", 0)
				l.send("GET", c.waiter, "", 0).want(http.StatusOK)
				time.Sleep(noticeTime / 2)
				stalled.want(http.StatusOK, `"status":408`, "had read nothing for 5s", contested.what)
			})
		})
	}
}

func TestClientThatDoesNotReadGivesUpItsMemory(t *testing.T) {
	inPipeLab(t, func(l *pipeLab) {
		defer takeMemory(l.overload, 14<<20)()
		stalled := l.send("GET", sorted, "", 0)
		l.send("GET", sorted, "", 0).want(http.StatusOK)
		time.Sleep(noticeTime / 2)
		stalled.want(http.StatusOK, `"status":408`, "had read nothing for 5s", wantedMemory)
	})
}

func TestSlowSenderIsLeftAlone(t *testing.T) {
	inPipeLab(t, func(l *pipeLab) {
		l.node[anUpload].free = 1
		slow := l.send("POST", api.PathQuads, kilobyteLines("x:slow", 400), 10)
		waiter := l.send("POST", api.PathQuads, kilobyteLines("x:waiter", 400), 0)
		for _, b := range []byte(slow.withheld) {
			time.Sleep(stallPatience - time.Second)
			fmt.Fprintf(slow.conn, "%c", b)
		}
		slow.want(http.StatusOK, `"put":400`)
		waiter.want(http.StatusTooManyRequests, "large uploads")
	})
}

// pausingReader waits before each MiB but the first.
type pausingReader struct {
	io.Reader
	pauses []time.Duration
	taken  int
}

func (r *pausingReader) Read(p []byte) (int, error) {
	if r.taken >= 1<<20 && len(r.pauses) > 0 {
		time.Sleep(r.pauses[0])
		r.pauses, r.taken = r.pauses[1:], 0
	}
	n, err := r.Reader.Read(p)
	r.taken += n
	return n, err
}

func TestReaderKnownToBeSlowHasLongerButNotForEver(t *testing.T) {
	for pause, ending := range map[time.Duration]string{slowPatience - time.Second: "\" .\n", slowPatience + time.Second: "had read nothing for 30s"} {
		inPipeLab(t, func(l *pipeLab) {
			l.node[aQuery].free = 1
			slow := l.send("GET", api.PathQuads, "", 0)
			done := make(chan struct{})
			go func() {
				defer close(done)
				slow.wantFrom(&pausingReader{Reader: slow.conn, pauses: []time.Duration{stallPatience - time.Second, pause}}, http.StatusOK, ending)
			}()
			for range 5 {
				l.send("GET", api.PathCount, "", 0)
				time.Sleep(turnPatience)
			}
			<-done
		})
	}
}

func TestIdleRequestsThatFillTheNodeAreRefusedAtOnce(t *testing.T) {
	inPipeLab(t, func(l *pipeLab) {
		idle, began := new(exchange), time.Now()
		l.node[anyRequest].grant(idle, l.node[anyRequest].free)
		defer l.node[anyRequest].leave(idle)
		l.send("GET", api.PathCount, "", 0).want(http.StatusTooManyRequests, "20000 requests")
		if waited := time.Since(began); waited > sweepPause {
			l.Errorf("it waited %v of virtual time", waited)
		}
	})
}

// deafWriter is a response that nobody reads.
type deafWriter struct {
	http.ResponseWriter
	heard chan struct{}
}

func (w deafWriter) Write(p []byte) (int, error) {
	<-w.heard
	return len(p), nil
}

func TestClientThatDoesNotReadProgressCannotHoldUpACommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, r := deafWriter{httptest.NewRecorder(), make(chan struct{})}, httptest.NewRequest(http.MethodDelete, api.PathQuads, nil)
		r.Header.Set("Accept", api.TypeNDJSON)
		x := newExchange(t.Context(), func(error) {}, w, r)
		defer x.release()
		report := startReporter(x)
		defer report.stop()
		defer close(w.heard)
		time.Sleep(2 * progressPause)
		if !x.waitsForClient() {
			t.Fatal("no report is waiting for the client")
		}
		if !report.mu.TryLock() {
			t.Fatal("a commit's progress would wait for the client")
		}
		report.mu.Unlock()
	})
}
