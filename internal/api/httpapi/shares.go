package httpapi

import (
	"fmt"
	"net/http"
	"net/netip"
	"sync"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/rights"
)

// kind is what a place is for.
type kind int

const (
	anyRequest kind = iota
	aQuery
	aWrite
	anUpload
	kinds
)

// quota is a number of places of each kind.
type quota [kinds]int64

// docs/limits.md states these. Whoever runs the node is held only to the first.
var (
	nodeQuota      = quota{maxRequests, maxQueries, maxWrites, maxUploads}
	namedQuota     = quota{maxRequests / 2, maxQueries / 4, maxWrites / 4, maxUploads / 2}
	anonymousQuota = quota{maxRequests / 2, maxQueries / 4, maxWrites / 4, 2}
	addressQuota   = quota{1000, 8, 8, 1}
)

// places has a pool for each kind.
type places [kinds]*pool

// newPlaces takes words such as "this node" for whose they are.
func newPlaces(q quota, owner, advice string) (p places) {
	for k, what := range [kinds]string{"requests", "queries", "writes", "large uploads"} {
		p[k] = &pool{
			free: q[k], queues: kind(k) != anyRequest, what: fmt.Sprintf("one of the %d places that %s has for %s", q[k], owner, what),
			refusal: api.Errorf(http.StatusTooManyRequests, "%s is at its limit of %d %s at once; try again%s", owner, q[k], what, advice),
		}
	}
	return p
}

// party is a caller, as far as fair shares go. It is empty for whoever runs the node, who has no share but all.
type party string

func partyOf(caller rights.Caller) party {
	switch {
	case caller.Anonymous:
		// One subscriber has a whole /64.
		if address, err := netip.ParseAddr(caller.Address); err == nil && address.Unmap().Is6() {
			caller.Address = netip.PrefixFrom(address.WithZone(""), 64).Masked().String()
		}
	case caller.Admin, caller.Token == "" && caller.Peer == "":
		return ""
	}
	return party(caller.Name())
}

// shares keeps any one caller, and all anonymous ones together, from taking all the node's places.
type shares struct {
	anonymous places

	mu     sync.Mutex
	active map[party]*callerPlaces
}

type callerPlaces struct {
	places
	// requests counts those that may use the places, which are dropped with the last.
	requests int
}

func newShares() *shares {
	return &shares{anonymous: newPlaces(anonymousQuota, "the public", " later, or with a token"), active: map[party]*callerPlaces{}}
}

// join returns the places that a caller's request needs besides the node's, the narrowest first. leave must follow.
func (s *shares) join(caller rights.Caller) []places {
	who := partyOf(caller)
	if who == "" {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	own := s.active[who]
	if own == nil {
		q := namedQuota
		if caller.Anonymous {
			q = addressQuota
		}
		own = &callerPlaces{places: newPlaces(q, "the caller "+string(who), " once one has ended")}
		s.active[who] = own
	}
	own.requests++
	if caller.Anonymous {
		return []places{own.places, s.anonymous}
	}
	return []places{own.places}
}

func (s *shares) leave(caller rights.Caller) {
	who := partyOf(caller)
	s.mu.Lock()
	defer s.mu.Unlock()
	if own := s.active[who]; own != nil {
		own.requests--
		if own.requests == 0 {
			delete(s.active, who)
		}
	}
}
