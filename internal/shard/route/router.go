// Package route finds the shards that hold some keys now, while shards split, merge and move.
//
// Each space has a Map, which caches shards and can search the swarm for them. A cached shard may have ended, and
// that is safe: its holders refuse to act for it and answer with the decision that ended it, which names the
// successors. So an operation uses what is cached, and a Retry mends the cache from the answers before the next
// attempt. Where a Map's search falls short, the Router asks members directly what they hold.
//
// Its invariants:
//
//   - Only valid shards that fit their space enter a Map, and an earlier shard never replaces a later one.
//   - Finding no shard for a key means "look again" and in the end an error. It never means "no data".
//   - Every wait is bounded, and its error names the holders that were missing.
package route

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxAsked bounds the members asked for a shard that its Map cannot find.
	maxAsked = 32
	// maxOrigins bounds the decisions kept for holders that have missed them.
	maxOrigins = 1 << 14
)

// Map caches and finds the shards of a space. What it knows may be stale: the
// holders of a stale shard answer with its successors. It is safe for concurrent use.
type Map interface {
	// Learn caches a shard in place of those it overlaps, unless one of them is later.
	Learn(s *protocol.Shard)
	// At returns the cached shard that holds a key, or nil.
	At(key []byte) *protocol.Shard
	// Cover returns cached shards that share no key and hold all of the set, in the
	// order of their spans. If some are missing it returns part of what they hold.
	Cover(set region.Set) (shards []*protocol.Shard, gap *region.Set)
	// Search asks the swarm for a shard that holds some of the set, trusting
	// nothing cached if fresh is set. It also returns how many look-ups that took.
	Search(ctx context.Context, set region.Set, fresh bool) (found []*protocol.Shard, lookups int)
}

// Origins are the decisions in this node's store.
type Origins interface {
	// Origin returns the decision that made a shard, or nil if it is not there.
	Origin(shard uint64) (*protocol.Decision, error)
}

// Router is what one node knows of where shards are. It is safe for concurrent use.
type Router struct {
	*local.Env
	// Strict, set before use, keeps the Router from asking members what they hold in order to find a shard.
	Strict bool

	fallbacks atomic.Uint64
	calls     *quorum.Client
	maps      map[byte]Map
	fitsSpace func(*protocol.Shard) bool
	stored    Origins

	// mu guards origins, which holds for a shard's ID the decision that made it.
	mu      sync.Mutex
	origins map[uint64]*protocol.Decision
}

// New returns a Router with a Map for each space. fitsSpace, unless nil, reports whether a valid shard has the shape that its space calls for.
func New(
	env *local.Env, calls *quorum.Client, maps map[byte]Map, fitsSpace func(*protocol.Shard) bool,
	stored Origins,
) *Router {
	return &Router{
		Env: env, calls: calls, maps: maps, fitsSpace: fitsSpace, stored: stored,
		origins: map[uint64]*protocol.Decision{},
	}
}

// Map returns that of a space, or nil if there is no such space.
func (rt *Router) Map(space byte) Map { return rt.maps[space] }

// Spaces returns the bytes of all the swarm's spaces, in order.
func (rt *Router) Spaces() []byte { return slices.Sorted(maps.Keys(rt.maps)) }

var errMisfit = errors.New("a decision names a shard that fits no index")

// Fits reports whether a shard is valid, and has the shape that its space calls for.
func (rt *Router) Fits(s *protocol.Shard) bool {
	return meta.Valid(s) && rt.Map(meta.Space(s)) != nil && (rt.fitsSpace == nil || rt.fitsSpace(s))
}

// CheckFit passes a nil decision.
func (rt *Router) CheckFit(d *protocol.Decision) error {
	if slices.ContainsFunc(slices.Concat(d.GetPredecessors(), d.GetSuccessors()), func(s *protocol.Shard) bool { return !rt.Fits(s) }) {
		return errMisfit
	}
	return nil
}

// Note caches those of the shards that fit.
func (rt *Router) Note(shards ...*protocol.Shard) {
	for _, s := range shards {
		if rt.Fits(s) {
			rt.Map(meta.Space(s)).Learn(s)
		}
	}
}

// NoteDecision caches the successors of a decision, which may be nil.
func (rt *Router) NoteDecision(d *protocol.Decision) {
	if d == nil {
		return
	}
	rt.mu.Lock()
	if len(rt.origins) >= maxOrigins {
		clear(rt.origins)
	}
	for _, s := range d.Successors {
		rt.origins[s.GetId()] = d
	}
	rt.mu.Unlock()
	rt.Note(d.Successors...)
}

// OriginOf returns the decision that made a shard, or nil if this node does not know it.
func (rt *Router) OriginOf(id uint64) *protocol.Decision {
	rt.mu.Lock()
	d := rt.origins[id]
	rt.mu.Unlock()
	if d != nil {
		return d
	}
	d, err := rt.stored.Origin(id)
	if err != nil {
		rt.Logger.Error("reading a decision", "error", err)
		return nil
	}
	rt.NoteDecision(d)
	return d
}

// Predecessors returns the shards that one of this node's replaced, if it knows them.
func (rt *Router) Predecessors(id uint64) []*protocol.Shard { return rt.OriginOf(id).GetPredecessors() }

// SeemsUp is a hint that a majority of a shard's voters would answer.
func (rt *Router) SeemsUp(s *protocol.Shard) bool {
	alive := 0
	for _, voter := range meta.Voters(s) {
		if rt.Alive(voter.Peer) {
			alive++
		}
	}
	return alive >= meta.Majority(s)
}

// IsCached reports whether a shard is still what its Map has for some key, or the Map has a gap there.
func (rt *Router) IsCached(s *protocol.Shard) bool {
	cover, gap := rt.Map(meta.Space(s)).Cover(region.Of(s.Region))
	return gap != nil || meta.HasShard(cover, s.Id)
}

// MovesOn reports whether the shard has ended, and its Map now has the successors in its place.
func (rt *Router) MovesOn(o *quorum.Result) bool {
	rt.NoteDecision(o.Decision())
	return o.Decision() != nil && !rt.IsCached(o.Shard)
}
