package subscribe

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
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

// This file has what serves only level 1, whose writes know nothing of watches.
//
// There a subscription is stored in the CAN as ordinary keys, its anchors: the bound terms of its patterns. A write reads the notices,
// which say what shapes of anchor are in use, and seeks its own quads' generalisations in those shapes.
// Such subscriptions get their watches when the swarm leaves level 1. They keep their anchors, for the clients of that level.

const (
	idBytes = 8
	// noticeLife is how long a node relies on the notices to find chains, which saves
	// a write its second read. A new chain waits longer before it starts.
	noticeLife = 400 * time.Millisecond
)

// anchorCache is what a node remembers. Service.mu guards it.
type anchorCache struct {
	// notices are what the offices had announced at some time after read.
	notices mailbox.Notices
	read    time.Time
	sought  *soughtAnchors
}

// soughtAnchors holds the subscribers under the anchors sought during one edition of the notices.
type soughtAnchors struct {
	notices mailbox.Notices
	under   map[string][]*subscriber
	bytes   int
}

// kind is the way of matching that an anchor serves, as the first of its bits in Notices.Shapes.
type kind uint8

const (
	eventKind kind = 0
	chainKind kind = match.Shapes
)

func kindOf(by source.Match) kind {
	if by == source.MatchChain {
		return chainKind
	}
	return eventKind
}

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
	if sub.Webhook != nil || query.IsLive() {
		return fmt.Errorf("%w: webhooks, and queries with more than triple patterns, GRAPH and FILTER, need level 2; `status` names the members to upgrade", source.ErrInterest)
	}
	k, places := kindOf(source.Match(sub.Interest.Match)), query.AllPlaces()
	if k == eventKind {
		places = query.Places()
		crowds, err := s.crowdsAt(ctx, places)
		if err != nil {
			return err
		}
		places = []match.Place{bestOf(places, crowds)}
	}
	for _, p := range places {
		if key := anchorKey(k, p, sub); !hasAnchor(sub, key) {
			sub.Shapes, sub.Anchors = sub.Shapes|1<<k<<p.Shape, append(sub.Anchors, key)
		}
	}
	return nil
}

func anchorKey(k kind, p match.Place, sub *protocol.Subscription) []byte {
	return binary.BigEndian.AppendUint64(appendAnchor(nil, k, p.Anchor), sub.Id)
}

func hasAnchor(sub *protocol.Subscription, key []byte) bool {
	return slices.ContainsFunc(sub.Anchors, func(own []byte) bool { return bytes.Equal(own, key) })
}

// crowdsAt counts the subscriptions to events under the anchors of some places, if there is a choice.
func (s *Service) crowdsAt(ctx context.Context, places []match.Place) ([]uint32, error) {
	crowds, prefixes := make([]uint32, len(places)), make([]string, len(places))
	if len(places) == 1 {
		return crowds, nil
	}
	for i, p := range places {
		prefixes[i] = string(appendAnchor(nil, eventKind, p.Anchor))
	}
	return crowds, s.seek(ctx, prefixes, func(prefix, _ []byte) error {
		for i := range prefixes {
			if prefixes[i] == string(prefix) {
				crowds[i]++
			}
		}
		return nil
	})
}

// boxesOfAnchored returns those of the watch of a subscription that has anchors.
func boxesOfAnchored(stored *protocol.Subscription) ([]region.Box, error) {
	sub, err := newSubscriber(stored)
	if err != nil {
		return nil, err
	}
	places := sub.query.AllPlaces()
	if kindOf(sub.interest.Match) == eventKind {
		places = sub.query.Places()
		chosen := max(0, slices.IndexFunc(places, func(p match.Place) bool { return hasAnchor(stored, anchorKey(eventKind, p, stored)) }))
		places = places[chosen : chosen+1]
	}
	return boxesOf(sub.interest, places...), nil
}

// LeaveLevelOne places the watches of the subscriptions made so far. No write of level 2 may begin until some node has done that.
func (s *Service) LeaveLevelOne(ctx context.Context) error {
	records, err := s.mail.ListAtEndOfLevelOne(ctx)
	if err != nil {
		return err
	}
	return s.placeAll(ctx, records)
}

// outlastNotices returns once every write that is stored from then on looks for a chain that has just been anchored.
func (s *Service) outlastNotices(ctx context.Context) error {
	if s.shards.Frontier() != 0 {
		return nil
	}
	return run.Sleep(ctx, s.shards.Runtime, noticeLife+noticeLife/4)
}

// noticesFor may lack only the chains that cannot have made their first evaluation yet.
func (s *Service) noticesFor(ctx context.Context, k kind) (mailbox.Notices, error) {
	s.mu.Lock()
	known := s.anchors
	s.mu.Unlock()
	if k == chainKind && run.Within(s.shards.Runtime, known.read, noticeLife) {
		return known.notices, nil
	}
	began := s.shards.Runtime.Now()
	n, err := mailbox.ReadNotices(ctx, s.shards)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil && began.After(s.anchors.read) {
		s.anchors.notices, s.anchors.read = n, began
	}
	return n, err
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

// anchorSeeker adds to the audience of one write as it sees its quads.
type anchorSeeker struct {
	*Service
	kind    kind
	notices mailbox.Notices
	added   map[uint64]bool
}

// newIndexOfAnchors returns nil if the swarm has no subscription that matches in that way.
func (s *Service) newIndexOfAnchors(ctx context.Context, by source.Match) (*subscriberIndex, error) {
	notices, err := s.noticesFor(ctx, kindOf(by))
	if err != nil || len(kindOf(by).shapesIn(notices)) == 0 {
		return nil, err
	}
	return &subscriberIndex{audience: &audience{}, seeker: &anchorSeeker{s, kindOf(by), notices, map[uint64]bool{}}}, nil
}

// load finds the subscribers of some changes, ahead of calls to each. From level 2 on it has them all already.
func (x *subscriberIndex) load(ctx context.Context, changes []change) error {
	if x.seeker == nil {
		return nil
	}
	found, err := x.seeker.find(ctx, changes)
	for _, sub := range found {
		if !x.seeker.added[sub.Id] {
			x.seeker.added[sub.Id] = true
			x.add(sub)
		}
	}
	return err
}

func (k *anchorSeeker) find(ctx context.Context, changes []change) (found []*subscriber, err error) {
	var prefixes, missing []string
	seen, shapes := map[match.Anchor]bool{}, k.kind.shapesIn(k.notices)
	for _, c := range changes {
		for _, shape := range shapes {
			if a := shape.Of(c.Quad); !seen[a] {
				seen[a], prefixes = true, append(prefixes, string(appendAnchor(nil, k.kind, a)))
			}
		}
	}
	k.mu.Lock()
	shared := k.anchors.sought
	if shared == nil || shared.notices != k.notices || shared.bytes > maxCachedBytes {
		shared = &soughtAnchors{notices: k.notices, under: map[string][]*subscriber{}}
		k.anchors.sought = shared
	}
	for _, prefix := range prefixes {
		if subscribers, known := shared.under[prefix]; known {
			found = append(found, subscribers...)
		} else {
			missing = append(missing, prefix)
		}
	}
	k.mu.Unlock()

	fetched, size := map[string][]*subscriber{}, 0
	err = k.seek(ctx, missing, func(prefix, value []byte) error {
		sub, err := decodeSubscriber(value)
		if err != nil {
			return err
		}
		sub.boxes = boxesOf(sub.interest, sub.query.AllPlaces()...)
		fetched[string(prefix)], size = append(fetched[string(prefix)], sub), size+compiledGrowth*len(value)+entryBytes
		return nil
	})
	if err != nil {
		return nil, err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	shared.bytes += size
	for _, prefix := range missing {
		shared.under[prefix], shared.bytes = fetched[prefix], shared.bytes+len(prefix)+entryBytes
		found = append(found, fetched[prefix]...)
	}
	return found, nil
}

// addQuad tells a chain of a change that belongs to no commit.
func (o *postBuffer) addQuad(to *subscriber, c change) {
	d := o.delivery(to, sizeOf(c.Quad)+8)
	if c.put {
		d.Quads = appendQuad(d.Quads, c.Quad)
	} else {
		d.Deleted = appendQuad(d.Deleted, c.Quad)
	}
}

// followQuads takes in such changes, and the commits up to a stamp. It looks at whatever is stored around the quads.
// Every stored change is followed by such an evaluation, so the last one sees the truth.
func (e *evaluation) followQuads(upTo uint64, changed match.Commit) error {
	present, err := e.present()
	if err != nil {
		return err
	}
	if max(upTo, present, e.followed) != 0 {
		return e.catchUp(max(upTo, present))
	}
	found, err := e.around(0, changed)
	if err == nil {
		err = e.apply([]finding{found})
	}
	if err != nil {
		return err
	}
	// Even an empty step is taken, so that an older evaluation cannot follow it.
	return e.revise()
}
