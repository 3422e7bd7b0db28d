package httpapi

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/memory"
)

// docs/limits.md states these.
const (
	// maxRequests bounds the requests under way, open subscriptions included.
	maxRequests = 20_000
	maxQueries  = 128
	maxWrites   = 256
	maxUploads  = 8

	// A request is an upload once it has more than either of these.
	uploadBytes = 256 << 10
	uploadQuads = 8192
)

// overload bounds what the requests under way hold.
type overload struct {
	requests, queries, writes, uploads *pool
	memory                             *accounts
}

func newOverload(accountant *memory.Accountant) *overload {
	places := func(size int64, what string, queues bool) *pool {
		return &pool{
			free: size, queues: queues, what: fmt.Sprintf("one of the node's %d places for %s", size, what),
			refusal: api.Errorf(http.StatusTooManyRequests, "this node is serving its limit of %d %s; try again, or use another node", size, what),
		}
	}
	return &overload{
		requests: places(maxRequests, "requests", false),
		queries:  places(maxQueries, "queries", true),
		writes:   places(maxWrites, "writes", true),
		uploads:  places(maxUploads, "large uploads", true),
		memory:   newAccounts(accountant),
	}
}

// admit waits for the turn of a request. Whatever comes of it, dismiss must follow.
func (o *overload) admit(x *exchange) error {
	x.accounts = o.memory
	if err := x.enter(o.requests); err != nil {
		return err
	}
	path, places := x.request.URL.Path, o.writes
	reads := x.request.Method == http.MethodGet || x.request.Method == http.MethodHead
	onQuads := path == api.PathQuads || path == api.PathCount || isOfHistory(path) || strings.HasPrefix(path, api.PathStore)
	switch {
	case strings.HasPrefix(path, api.PathSPARQL), path == api.PathValidate, onQuads && reads:
		places = o.queries
	case !onQuads && (reads || path != api.PathEvents):
		return nil
	}
	x.upload = &uploadTurn{places: o.uploads, x: x}
	return x.enter(places)
}

func (x *exchange) enter(places *pool) error {
	x.pools = append(x.pools, places)
	return places.take(x, 1)
}

// dismiss takes back all that a request holds. That comes ahead of its last
// write, so that nobody waits behind a client that only has to take its leave.
func (x *exchange) dismiss() {
	x.upload.end()
	for _, p := range x.pools {
		p.leave(x)
	}
	x.accounts.leave(x)
	x.params = nil // it may hold a long query
}

// uploadTurn has a request wait for a place among the uploads once it turns out to be one.
type uploadTurn struct {
	places       *pool
	x            *exchange
	bytes, quads atomic.Int64
	once         sync.Once
	refusal      error
}

// grow counts more of the request. It may be called from any goroutine, and on nil.
func (u *uploadTurn) grow(bytes, quads int) error {
	if u == nil || max(u.bytes.Add(int64(bytes))/uploadBytes, u.quads.Add(int64(quads))/uploadQuads) == 0 {
		return nil
	}
	u.once.Do(func() { u.refusal = u.places.take(u.x, 1) })
	return u.refusal
}

func (u *uploadTurn) end() {
	if u == nil {
		return
	}
	u.once.Do(func() { u.refusal = context.Canceled })
	if u.refusal == nil {
		u.places.leave(u.x)
	}
}
