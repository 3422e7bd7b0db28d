package httpapi

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/sparql"
)

// docs/limits.md states these.
const (
	maxQueries = 128
	maxWrites  = 256
	maxUploads = 8
	// turnPatience is how long a request waits for its turn before it is refused.
	turnPatience = 10 * time.Second

	// A request is an upload once it has more than either of these.
	uploadBytes = 256 << 10
	uploadQuads = 8192

	// sharedBudgets is how many times one query's budget all of them may hold together.
	sharedBudgets = 2
	// leaseBytes is the step in which a query takes shared memory. The first is free.
	leaseBytes = 1 << 20
)

// gate lets a number of requests through at a time.
type gate struct {
	what     string
	places   chan struct{}
	patience time.Duration
}

func newGate(what string, places int) *gate {
	return &gate{what, make(chan struct{}, places), turnPatience}
}

func (g *gate) enter(ctx context.Context) error {
	select {
	case g.places <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(g.patience):
		return api.Errorf(http.StatusTooManyRequests, "this node is serving its limit of %d %s; try again, or use another node", cap(g.places), g.what)
	}
}

func (g *gate) leave() { <-g.places }

// overload bounds what the requests under way hold.
type overload struct {
	queries, writes, uploads *gate
	queryMemory              atomic.Int64
}

func newOverload() *overload {
	return &overload{queries: newGate("queries", maxQueries), writes: newGate("writes", maxWrites), uploads: newGate("large uploads", maxUploads)}
}

// admit waits for the turn of a request that reads or writes quads.
func (o *overload) admit(x *exchange) error {
	path, g := x.request.URL.Path, o.writes
	reads := x.request.Method == http.MethodGet || x.request.Method == http.MethodHead
	onQuads := path == api.PathQuads || path == api.PathCount || strings.HasPrefix(path, api.PathStore)
	switch {
	case strings.HasPrefix(path, api.PathSPARQL), onQuads && reads:
		g = o.queries
	case !onQuads && (reads || path != api.PathEvents):
		return nil
	}
	if err := g.enter(x.ctx); err != nil {
		return err
	}
	x.upload = &uploadTurn{gate: o.uploads, ctx: x.ctx}
	x.cleanups = append(x.cleanups, g.leave, x.upload.end)
	return nil
}

// uploadTurn has a request wait at the gate of uploads once it turns out to be one.
type uploadTurn struct {
	gate         *gate
	ctx          context.Context
	bytes, quads atomic.Int64
	once         sync.Once
	refusal      error
}

// grow counts more of the request. It may be called from any goroutine, and on nil.
func (u *uploadTurn) grow(bytes, quads int) error {
	if u == nil || max(u.bytes.Add(int64(bytes))/uploadBytes, u.quads.Add(int64(quads))/uploadQuads) == 0 {
		return nil
	}
	u.once.Do(func() { u.refusal = u.gate.enter(u.ctx) })
	return u.refusal
}

func (u *uploadTurn) end() {
	u.once.Do(func() { u.refusal = context.Canceled })
	if u.refusal == nil {
		u.gate.leave()
	}
}

// errCrowded is sparql.ErrMemory too, which SILENT does not hide.
var errCrowded error = crowdedError{}

type crowdedError struct{}

func (crowdedError) Error() string {
	return "the queries under way hold all the memory that this node has for them; try again, or use another node"
}

func (crowdedError) Is(target error) bool { return target == sparql.ErrMemory }

// lease returns a query's sparql.Options.Reserve. It keeps what it has taken until the request ends.
func (o *overload) lease(x *exchange, engine *sparql.Engine) func(total int64) error {
	limit := sharedBudgets * min(cmp.Or(engine.MemoryBudget, sparql.DefaultMemoryBudget), 1<<60)
	var held atomic.Int64
	x.cleanups = append(x.cleanups, func() { o.queryMemory.Add(-held.Load()) })
	return func(total int64) error {
		more := total/leaseBytes*leaseBytes - held.Load()
		if more <= 0 {
			return nil
		}
		if o.queryMemory.Add(more) > limit {
			o.queryMemory.Add(-more)
			return errCrowded
		}
		held.Add(more)
		return nil
	}
}
