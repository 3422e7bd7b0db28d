package httpapi

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/rights"
)

// docs/limits.md states these.
const (
	defaultAnonymousTimeout = 30 * time.Second
	defaultSlowQuery        = 5 * time.Second
)

const queryIDLength = 10

// queryList has the requests that hold a place among the queries, or wait for one. The zero value is ready.
type queryList struct {
	mu   sync.Mutex
	byID map[string]*listedQuery
}

type listedQuery struct {
	id     string
	caller rights.Caller
	came   time.Time
	cancel context.CancelCauseFunc

	// These are under the list's lock. Only the request's own goroutine changes them.
	text string
	// started is zero while the request waits for its turn.
	started time.Time
	// isEvaluated sets SPARQL and validations apart from reads of quads, whose cost follows their answer.
	isEvaluated bool
}

func (l *queryList) add(x *exchange) {
	x.listed = &listedQuery{
		id: strings.ToLower(rand.Text()[:queryIDLength]), caller: x.caller, came: x.began, cancel: x.cancel,
		text: shortened(cmp.Or(x.params.Get("query"), x.request.Method+" "+x.request.URL.RequestURI())),
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byID == nil {
		l.byID = map[string]*listedQuery{}
	}
	l.byID[x.listed.id] = x.listed
}

// start notes that a request has its turn.
func (l *queryList) start(q *listedQuery) {
	l.mu.Lock()
	defer l.mu.Unlock()
	q.started = time.Now()
}

// evaluate notes that a request has something to work out. Its text, unless empty, replaces the one listed.
func (l *queryList) evaluate(q *listedQuery, text string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	q.text, q.isEvaluated = cmp.Or(shortened(text), q.text), true
}

// remove takes a request that may be nil.
func (l *queryList) remove(q *listedQuery) {
	if q == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.byID, q.id)
}

// shortened returns valid UTF-8 that shares no memory with a long text.
func shortened(text string) string {
	if len(text) > api.MaxQueryText {
		text = text[:api.MaxQueryText] + "..."
	}
	return strings.ToValidUTF8(text, "")
}

// isOpenTo also compares rights, since a page of another origin has the name of the local user and less than its rights.
func (q *listedQuery) isOpenTo(caller rights.Caller) bool {
	return caller.Admin || caller.Name() == q.caller.Name() && caller.Covers(q.caller.Rights)
}

// Queries lists the queries under way that the context's caller may see, the oldest first.
func (s *Server) Queries(ctx context.Context) []api.Query {
	caller, now, list := rights.CallerOf(ctx), time.Now(), []api.Query{}
	l := &s.overload.running
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, q := range l.byID {
		if q.isOpenTo(caller) {
			list = append(list, api.Query{ID: q.id, Text: q.text, Seconds: seconds(now.Sub(q.came)), Caller: q.caller.Name(), Waiting: q.started.IsZero()})
		}
	}
	slices.SortFunc(list, func(a, b api.Query) int { return cmp.Or(cmp.Compare(b.Seconds, a.Seconds), cmp.Compare(a.ID, b.ID)) })
	return list
}

func seconds(d time.Duration) float64 { return float64(d.Milliseconds()) / 1000 }

// CancelQuery stops one of the queries that Queries lists, and reports whether there was one with the ID.
func (s *Server) CancelQuery(ctx context.Context, id string) bool {
	caller, l := rights.CallerOf(ctx), &s.overload.running
	l.mu.Lock()
	q := l.byID[id]
	l.mu.Unlock()
	if q == nil || !q.isOpenTo(caller) {
		return false
	}
	q.cancel(api.Errorf(http.StatusConflict, "the query was cancelled by %s", caller.Name()))
	return true
}

func (s *Server) listQueries(x *exchange) error { return x.sendJSON(s.Queries(x.ctx)) }

func (s *Server) cancelQuery(x *exchange) error {
	if id := x.request.PathValue("id"); !s.CancelQuery(x.ctx, id) {
		return api.Errorf(http.StatusNotFound, "you have no query %.40q under way at this node; it may have ended", id)
	}
	x.status = http.StatusNoContent
	return nil
}

// beginQuery is for a request that only reads, and may take any time. It lists the text, and sets the node's limit on that time.
func (s *Server) beginQuery(x *exchange, text string) {
	s.overload.running.evaluate(x.listed, text)
	x.accounts.mayGiveWay(x)
	limit := s.config.QueryTimeout
	if limit == 0 && x.caller.Anonymous {
		limit = defaultAnonymousTimeout
	}
	if limit > 0 && (!x.caller.Admin || x.params.Get("timeout") == "") {
		x.cancelAfter(limit, api.Errorf(http.StatusGatewayTimeout, "timed out after %v, which is this node's --query-timeout", limit))
	}
}

// logIfSlow follows a request's end.
func (s *Server) logIfSlow(x *exchange, status int) {
	q, threshold := x.listed, cmp.Or(s.config.SlowQuery, defaultSlowQuery)
	if q == nil || !q.isEvaluated || threshold < 0 {
		return
	}
	if took := time.Since(q.started); took >= threshold || status == http.StatusGatewayTimeout {
		s.config.Logger.LogAttrs(context.Background(), slog.LevelWarn, "slow query", slog.String("id", q.id), slog.String("caller", q.caller.Name()),
			slog.Float64("seconds", seconds(took)), slog.Int("status", status), slog.String("text", q.text))
	}
}
