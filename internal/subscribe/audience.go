package subscribe

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/watch"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxCachedBytes bounds what a node remembers of the subscriptions that its writes have met.
	maxCachedBytes = 64 << 20
	// entryBytes is about what a map's entry costs beyond its text.
	entryBytes = 160
	// compiledGrowth is about how much larger a subscription is compiled than stored.
	compiledGrowth = 8
	// largeAudience is the size from which an audience is kept for the next write that has the same.
	largeAudience = 16
)

// subscriber is a subscription as a write finds it. It never changes.
type subscriber struct {
	*protocol.Subscription
	interest source.Interest
	query    *match.Query
	boxes    []region.Box
}

func decodeSubscriber(value []byte) (*subscriber, error) {
	stored := &protocol.Subscription{}
	if err := wire.Unmarshal(value, stored); err != nil {
		return nil, fmt.Errorf("a stored subscription is malformed: %w", err)
	}
	return newSubscriber(stored)
}

func newSubscriber(stored *protocol.Subscription) (*subscriber, error) {
	sub := &subscriber{Subscription: stored, interest: interestOf(stored)}
	var err error
	sub.query, err = match.Compile(sub.interest)
	if err != nil {
		// Its cause is not wrapped, since it is no fault of the caller's input.
		return nil, fmt.Errorf("this node cannot serve the subscription %q; it may run an older version: %s", sub.Name, err.Error())
	}
	return sub, nil
}

// audience is the subscribers of one way of matching that a write may concern.
type audience struct {
	members []*subscriber
	// index has their boxes, under their places in members.
	index watch.Index
}

func (a *audience) add(sub *subscriber) {
	a.index.Add(uint64(len(a.members)), sub.boxes)
	a.members = append(a.members, sub)
}

// audiences is all the subscribers that have some watches. It never changes.
type audiences struct {
	ids            []uint64
	events, chains audience
}

// subscriberCache holds subscribers by their IDs. Service.mu guards it.
type subscriberCache struct {
	byID  map[uint64]*subscriber
	bytes int
	// last is the latest of the large audiences.
	last *audiences
}

// audiencesOf makes no call for subscribers that this node has met before.
func (s *Service) audiencesOf(ctx context.Context, watchers *shard.Watchers) (*audiences, error) {
	ids, err := watchers.IDs(ctx)
	if err != nil || len(ids) == 0 {
		return &audiences{}, err
	}
	s.mu.Lock()
	if last := s.cache.last; last != nil && slices.Equal(last.ids, ids) {
		s.mu.Unlock()
		return last, nil
	}
	found := make(map[uint64]*subscriber, len(ids))
	for _, id := range ids {
		found[id] = s.cache.byID[id]
	}
	s.mu.Unlock()

	var failure error
	err = watchers.Fetch(ctx, func(id uint64) bool { return found[id] == nil }, func(w *protocol.Watch) {
		if found[w.GetId()] == nil && failure == nil {
			found[w.GetId()], failure = s.meet(w)
		}
	})
	if err := cmp.Or(err, failure); err != nil {
		return nil, err
	}
	all := &audiences{}
	for _, id := range ids {
		switch sub := found[id]; {
		case sub == nil:
			continue
		case sub.interest.Match == source.MatchChain:
			all.chains.add(sub)
		default:
			all.events.add(sub)
		}
		all.ids = append(all.ids, id)
	}
	if len(ids) >= largeAudience {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.cache.last = all
	}
	return all, nil
}

// meet compiles the subscription of a watch, and remembers it.
func (s *Service) meet(w *protocol.Watch) (*subscriber, error) {
	sub, err := decodeSubscriber(w.GetBody())
	if err != nil {
		return nil, err
	}
	sub.boxes = watch.BoxesOf(w.Boxes)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cache.byID == nil || s.cache.bytes > maxCachedBytes {
		s.cache = subscriberCache{byID: map[uint64]*subscriber{}}
	}
	s.cache.byID[w.Id], s.cache.bytes = sub, s.cache.bytes+compiledGrowth*len(w.Body)+entryBytes*(1+len(w.Boxes))
	return sub, nil
}

// subscriberIndex finds the subscribers of one write's quads.
type subscriberIndex struct {
	*audience
	// seeker is nil unless the write is of level 1.
	seeker *anchorSeeker
	// adopted says that a client of level 1 has matched the write already, against the subscriptions that have anchors.
	adopted bool
	key     []byte
}

// newIndex returns nil if no subscription that matches in that way concerns a write. watchers is nil at level 1.
func (s *Service) newIndex(ctx context.Context, watchers *shard.Watchers, by source.Match) (*subscriberIndex, error) {
	if watchers == nil {
		return s.newIndexOfAnchors(ctx, by)
	}
	all, err := s.audiencesOf(ctx, watchers)
	if err != nil {
		return nil, err
	}
	x := &subscriberIndex{audience: &all.events}
	if by == source.MatchChain {
		x.audience = &all.chains
	}
	if len(x.members) == 0 {
		return nil, nil
	}
	return x, nil
}

// each visits the subscribers that a change concerns, some perhaps twice if they have several patterns.
func (x *subscriberIndex) each(c change, visit func(*subscriber)) {
	x.key = quadkey.AppendCAN(x.key[:0], c.Quad)
	x.index.Each(x.key, func(place uint64) {
		sub := x.members[place]
		if (!c.inferred || sub.interest.Inferred) && (!x.adopted || sub.Shapes == 0) && sub.query.Concerns(c.Quad) {
			visit(sub)
		}
	})
}

func cloneQuad(q rdf.Quad) rdf.Quad {
	clone := func(t rdf.Term) rdf.Term { return rdf.Term(strings.Clone(string(t))) }
	return rdf.Quad{S: clone(q.S), P: clone(q.P), O: clone(q.O), G: clone(q.G)}
}
