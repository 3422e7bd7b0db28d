package subscribe

import (
	"context"
	"math/bits"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard/watch"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// A holder looks for watches whose subscriptions are gone firstAudit after it starts, and then every auditInterval.
	firstAudit    = 30 * time.Second
	auditInterval = 5 * time.Minute
	// auditedTogether is how many it asks about at once.
	auditedTogether = 1 << 10
	// placedTogether is how many watches are placed in one call.
	placedTogether = 256
)

// boxesOf returns the boxes in the CAN that hold the quads of some places.
func boxesOf(interest source.Interest, places ...match.Place) (boxes []region.Box) {
	for _, p := range places {
		graphs := []region.Span{{}}
		if p.Shape.Has(source.Graph) {
			graphs[0] = region.Point([]byte(p.Terms.G))
			if p.Terms.G == "" && interest.Inferred {
				graphs = append(graphs, region.Point([]byte(quadkey.InferredGraph)))
			}
		}
		for _, box := range quadkey.CANBoxes(tripleOf(p.Terms), p.Objects) {
			for _, box[0] = range graphs {
				boxes = append(boxes, box)
			}
		}
	}
	return boxes
}

func tripleOf(q rdf.Quad) source.Triple { return source.Triple{S: q.S, P: q.P, O: q.O} }

// chooseBoxes returns those of a new subscription's watch. A chain and a live query watch all their patterns. For others one will do,
// since every solution has a quad of each: that which few quads are likely to match, and few other subscriptions watch.
func (s *Service) chooseBoxes(ctx context.Context, interest source.Interest, query *match.Query) ([]region.Box, error) {
	if interest.Match == source.MatchChain || query.IsLive() {
		return boxesOf(interest, query.AllPlaces()...), nil
	}
	places := query.Places()
	if len(places) == 1 {
		return boxesOf(interest, places[0]), nil
	}
	firsts := make([]region.Box, len(places))
	for i, p := range places {
		firsts[i] = boxesOf(interest, p)[0]
	}
	crowds, err := s.shards.Watches.Crowds(ctx, firsts)
	if err != nil {
		return nil, err
	}
	return boxesOf(interest, bestOf(places, crowds)), nil
}

// bestOf takes two points off a place's selectivity each time that its crowd doubles.
func bestOf(places []match.Place, crowds []uint32) match.Place {
	score := func(i int) int { return places[i].Selectivity() - 2*bits.Len32(crowds[i]) }
	best := 0
	for i := range places {
		if score(i) > score(best) {
			best = i
		}
	}
	return places[best]
}

// watchOf returns the same for a subscription every time.
func watchOf(sub *protocol.Subscription) (*protocol.Watch, error) {
	w := &protocol.Watch{Id: sub.Id, Boxes: sub.Boxes}
	if len(sub.Anchors) > 0 {
		boxes, err := boxesOfAnchored(sub)
		if err != nil {
			return nil, err
		}
		w.Boxes = watch.WireOf(boxes)
	}
	// Writers get all but what they have no use for.
	body := proto.CloneOf(sub)
	body.Anchors, body.Boxes, body.Webhook = nil, nil, nil
	var err error
	w.Body, err = proto.Marshal(body)
	return w, err
}

// Place implements mailbox.Watches.
func (s *Service) Place(ctx context.Context, sub *protocol.Subscription) error {
	w, err := watchOf(sub)
	if err != nil {
		return err
	}
	return s.shards.Watches.Place(ctx, w)
}

// PlaceAgain places the watches of all subscriptions, for zones that have lost the majority which had them.
func (s *Service) PlaceAgain(ctx context.Context) error {
	if !s.shards.InEra() {
		return nil
	}
	records, err := s.mail.List(ctx)
	if err != nil {
		return err
	}
	return s.placeAll(ctx, records)
}

func (s *Service) placeAll(ctx context.Context, records []mailbox.Record) (err error) {
	for some := range slices.Chunk(records, placedTogether) {
		watches := make([]*protocol.Watch, len(some))
		for i, r := range some {
			watches[i], err = watchOf(r.Subscription)
			if err != nil {
				return err
			}
		}
		if err := s.shards.Watches.PlaceMany(ctx, watches); err != nil {
			return err
		}
	}
	return nil
}

// Withdraw implements mailbox.Watches. The holders' audits make up for a failure.
func (s *Service) Withdraw(ctx context.Context, sub *protocol.Subscription) {
	w, err := watchOf(sub)
	if err == nil {
		err = s.shards.Watches.Withdraw(ctx, w)
	}
	if err != nil {
		s.shards.Logger.Debug("a subscription that has been removed is still watched for", "error", err)
	}
}

// auditLoop makes no calls at a node that holds no watches.
func (s *Service) auditLoop() {
	for pause := firstAudit; run.Sleep(s.life, s.shards.Runtime, pause) == nil; pause = auditInterval {
		if err := s.audit(); err != nil {
			s.shards.Logger.Debug("the subscriptions of this node's zones could not be checked", "error", err)
		}
	}
}

// audit drops the watches that this holder no longer needs, and those whose withdrawal it has missed.
func (s *Service) audit() error {
	held, err := s.shards.Watches.Prune()
	if err != nil {
		return err
	}
	for ids := range slices.Chunk(held, auditedTogether) {
		var subs []*protocol.Subscription
		for _, id := range ids {
			w, err := s.shards.Watches.Get(id)
			if err != nil {
				return err
			}
			if sub := (&protocol.Subscription{}); w != nil && wire.Unmarshal(w.Body, sub) == nil {
				subs = append(subs, sub)
			}
		}
		if err := s.shards.Watches.Drop(s.mail.Removed(s.life, subs)); err != nil {
			return err
		}
	}
	return nil
}
