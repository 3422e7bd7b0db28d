package httpapi

import (
	"context"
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
	node    places
	shares  *shares
	running queryList
	memory  *accounts
}

func newOverload(accountant *memory.Accountant) *overload {
	return &overload{node: newPlaces(nodeQuota, "this node", ", or use another node"), shares: newShares(), memory: newAccounts(accountant)}
}

// admit waits for the turn of a request. Whatever comes of it, dismiss must follow.
func (o *overload) admit(x *exchange) error {
	x.accounts, x.places = o.memory, append(o.shares.join(x.caller), o.node)
	if err := x.enter(anyRequest); err != nil {
		return err
	}
	path := x.request.URL.Path
	reads := x.request.Method == http.MethodGet || x.request.Method == http.MethodHead
	onQuads := path == api.PathQuads || path == api.PathCount || isOfHistory(path) || strings.HasPrefix(path, api.PathStore)
	switch {
	case strings.HasPrefix(path, api.PathSPARQL), path == api.PathValidate, path == api.PathSearch, onQuads && reads:
		x.upload = &uploadTurn{x: x}
		o.running.add(x)
		defer o.running.start(x.listed)
		return x.enter(aQuery)
	case onQuads, !reads && path == api.PathEvents:
		x.upload = &uploadTurn{x: x}
		return x.enter(aWrite)
	}
	return nil
}

// enter takes the caller's own place first, so that one who waits for that holds none of the others'.
func (x *exchange) enter(k kind) error {
	for _, p := range x.places {
		if err := p[k].take(x, 1); err != nil {
			return err
		}
	}
	return nil
}

// dismiss takes back all that a request holds. That comes ahead of its last
// write, so that nobody waits behind a client that only has to take its leave.
func (o *overload) dismiss(x *exchange) {
	x.upload.end()
	for _, p := range x.places {
		for _, ofKind := range p {
			ofKind.leave(x)
		}
	}
	if x.places != nil {
		o.shares.leave(x.caller)
	}
	o.running.remove(x.listed)
	o.memory.leave(x)
	x.params = nil // it may hold a long query
}

// uploadTurn has a request wait for a place among the uploads once it turns out to be one.
type uploadTurn struct {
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
	u.once.Do(func() { u.refusal = u.x.enter(anUpload) })
	return u.refusal
}

// end keeps the request from taking a place any later, and waits if it is taking one now. It may be called on nil.
func (u *uploadTurn) end() {
	if u != nil {
		u.once.Do(func() { u.refusal = context.Canceled })
	}
}
