package subscribe

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxCachedBytes bounds what a node remembers of the anchors it has sought.
	maxCachedBytes = 64 << 20
	// entryBytes is about what a map's entry costs beyond its text.
	entryBytes = 160
	idBytes    = 8
)

// kind is the way of matching that an anchor serves, as the first of its bits in Notices.Shapes.
type kind uint8

const (
	eventKind kind = 0
	chainKind kind = match.Shapes
)

func (k kind) shapesIn(n mailbox.Notices) []match.Shape {
	var shapes []match.Shape
	for shape := range match.Shape(match.Shapes) {
		if n.Shapes>>k>>shape&1 == 1 {
			shapes = append(shapes, shape)
		}
	}
	return shapes
}

// appendAnchor appends the start of an anchor's keys, which a subscription's ID ends:
//
//	C ?<kind and shape>graph 0 subject 0 predicate 0 object 0
//
// No quad's graph starts with a question mark.
func appendAnchor(dst []byte, k kind, a match.Anchor) []byte {
	dst = append(dst, keyspace.CAN, '?', 'A'+byte(k)+byte(a.Shape))
	for _, term := range [...]rdf.Term{a.Terms.G, a.Terms.S, a.Terms.P, quadkey.Short(a.Terms.O)} {
		dst = append(append(dst, term...), 0)
	}
	return dst
}

// anchor chooses the keys under which writes will find a subscription.
func (s *Service) anchor(ctx context.Context, sub *protocol.Subscription, query *match.Query) error {
	k, anchors := chainKind, query.AllAnchors()
	if source.Match(sub.Interest.Match) != source.MatchChain {
		best, err := s.mostSelective(ctx, query.Anchors())
		if err != nil {
			return err
		}
		k, anchors = eventKind, []match.Anchor{best}
	}
	for _, a := range anchors {
		sub.Shapes |= 1 << k << a.Shape
		sub.Anchors = append(sub.Anchors, binary.BigEndian.AppendUint64(appendAnchor(nil, k, a), sub.Id))
	}
	return nil
}

// mostSelective prefers, among anchors that bind as much, the one that the fewest subscriptions share.
func (s *Service) mostSelective(ctx context.Context, anchors []match.Anchor) (match.Anchor, error) {
	var best []match.Anchor
	for _, a := range anchors {
		switch {
		case len(best) == 0 || a.Selectivity() > best[0].Selectivity():
			best = []match.Anchor{a}
		case a.Selectivity() == best[0].Selectivity():
			best = append(best, a)
		}
	}
	if len(best) == 1 {
		return best[0], nil
	}
	prefixes := make([]string, len(best))
	for i, a := range best {
		prefixes[i] = string(appendAnchor(nil, eventKind, a))
	}
	crowds := map[string]int{}
	err := s.seek(ctx, prefixes, func(prefix, _ []byte) error {
		crowds[string(prefix)]++
		return nil
	})
	least := 0
	for i, prefix := range prefixes {
		if crowds[prefix] < crowds[prefixes[least]] {
			least = i
		}
	}
	return best[least], err
}

// seek visits the entries under some anchors, asking each zone only about those that it may hold.
func (s *Service) seek(ctx context.Context, prefixes []string, visit func(prefix, value []byte) error) error {
	var sets []region.Set
	byZone := map[uint64]int{}
	for _, prefix := range prefixes {
		key := []byte(prefix)
		fields := region.Split(key)
		box := region.Box{region.Point(fields[0]), region.Point(fields[1]), region.Point(fields[2]), region.Prefix(fields[3])}
		set := region.Set{Spans: region.Spans{region.Prefix(key)}, Box: &box}
		zones, err := s.shards.Cover(ctx, set, nil)
		if err != nil {
			return err
		}
		at, known := byZone[zones[0].Id]
		if !known {
			byZone[zones[0].Id], sets = len(sets), append(sets, set)
			continue
		}
		sets[at].Spans = append(sets[at].Spans, set.Spans[0])
		for d, span := range box {
			sets[at].Box[d] = region.Union([]region.Span{sets[at].Box[d], span}).Hull()
		}
	}
	for i := range sets {
		sets[i].Spans = region.Union(sets[i].Spans)
	}
	for cursor := s.shards.NewSession().Read(nil, nil, sets...); ; {
		outputs, err := cursor.Next(ctx)
		if len(outputs) == 0 {
			return err
		}
		for _, packed := range outputs {
			u := store.Unpack(packed)
			for err == nil && u.Next() {
				if len(u.Key) < idBytes {
					return errors.New("a stored subscription has a malformed key")
				}
				err = visit(u.Key[:len(u.Key)-idBytes], u.Value)
			}
			err = errors.Join(err, u.Err())
			if err != nil {
				return err
			}
		}
	}
}

// subscriber is a subscription as a write finds it.
type subscriber struct {
	name     string
	id       uint64
	interest source.Interest
	query    *match.Query
}

// cache holds the subscribers under the anchors sought during one edition of the notices.
type cache struct {
	edition [mailbox.MailShards]uint64
	under   map[string][]*subscriber
	bytes   int
}

// subscriberIndex finds the subscribers that one write's quads may concern.
type subscriberIndex struct {
	*Service
	kind    kind
	shapes  []match.Shape
	edition [mailbox.MailShards]uint64
	// found holds the anchors of the write that have subscribers. They do not change while it is matched.
	found map[string][]*subscriber
	byID  map[uint64]*subscriber
	key   []byte
	// inferred is set if the write is of inferred triples.
	inferred bool
}

// newIndex returns nil if the swarm has no subscription of the kind.
func (s *Service) newIndex(n mailbox.Notices, k kind) *subscriberIndex {
	shapes := k.shapesIn(n)
	if len(shapes) == 0 {
		return nil
	}
	return &subscriberIndex{Service: s, kind: k, shapes: shapes, edition: n.Edition, found: map[string][]*subscriber{}, byID: map[uint64]*subscriber{}}
}

// load finds the subscribers of some changes, ahead of calls to each.
func (x *subscriberIndex) load(ctx context.Context, changes []change) error {
	var prefixes []string
	seen := map[match.Anchor]bool{}
	for _, c := range changes {
		x.inferred = c.inferred
		for _, shape := range x.shapes {
			if a := shape.Of(c.Quad); !seen[a] {
				x.key = appendAnchor(x.key[:0], x.kind, a)
				seen[a], prefixes = true, append(prefixes, string(x.key))
			}
		}
	}
	x.mu.Lock()
	if x.cache == nil || x.cache.edition != x.edition || x.cache.bytes > maxCachedBytes {
		x.cache = &cache{edition: x.edition, under: map[string][]*subscriber{}}
	}
	shared, missing := x.cache, prefixes[:0]
	for _, prefix := range prefixes {
		if subscribers, known := shared.under[prefix]; known {
			x.keep(prefix, subscribers)
		} else {
			missing = append(missing, prefix)
		}
	}
	x.mu.Unlock()

	fetched, size := map[string][]*subscriber{}, 0
	err := x.seek(ctx, missing, func(prefix, value []byte) error {
		sub, err := decodeSubscriber(value)
		fetched[string(prefix)], size = append(fetched[string(prefix)], sub), size+8*len(value)+entryBytes
		return err
	})
	if err != nil {
		return err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	shared.bytes += size
	for _, prefix := range missing {
		shared.under[prefix], shared.bytes = fetched[prefix], shared.bytes+len(prefix)+entryBytes
		x.keep(prefix, fetched[prefix])
	}
	return nil
}

// keep makes sure that a subscription is one subscriber to the write, under however many anchors.
func (x *subscriberIndex) keep(prefix string, subscribers []*subscriber) {
	if len(subscribers) == 0 || x.found[prefix] != nil {
		return
	}
	if x.kind == chainKind {
		shared := subscribers
		subscribers = make([]*subscriber, len(shared))
		for i, sub := range shared {
			if x.byID[sub.id] == nil {
				x.byID[sub.id] = sub
			}
			subscribers[i] = x.byID[sub.id]
		}
	}
	x.found[prefix] = subscribers
}

// each visits the subscribers of a loaded quad, once for each of their anchors that it matches.
func (x *subscriberIndex) each(q rdf.Quad, visit func(*subscriber)) {
	for _, shape := range x.shapes {
		x.key = appendAnchor(x.key[:0], x.kind, shape.Of(q))
		for _, sub := range x.found[string(x.key)] {
			if !x.inferred || sub.interest.Inferred {
				visit(sub)
			}
		}
	}
}

func decodeSubscriber(value []byte) (*subscriber, error) {
	var stored protocol.Subscription
	if err := wire.Unmarshal(value, &stored); err != nil {
		return nil, fmt.Errorf("a stored subscription is malformed: %w", err)
	}
	return newSubscriber(&stored)
}

func newSubscriber(stored *protocol.Subscription) (*subscriber, error) {
	sub := &subscriber{name: stored.Name, id: stored.Id, interest: interestOf(stored)}
	var err error
	sub.query, err = match.Compile(sub.interest)
	if err != nil {
		// Its cause is not wrapped, since it is no fault of the caller's input.
		return nil, fmt.Errorf("this node cannot serve the subscription %q; it may run an older version: %s", sub.name, err.Error())
	}
	return sub, nil
}

func cloneQuad(q rdf.Quad) rdf.Quad {
	clone := func(t rdf.Term) rdf.Term { return rdf.Term(strings.Clone(string(t))) }
	return rdf.Quad{S: clone(q.S), P: clone(q.P), O: clone(q.O), G: clone(q.G)}
}
