package balance

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// keysPerSample is how many keys stand for a zone, up to twice as many.
	keysPerSample = 256
	// maxKeptSamples bounds the samples kept, so that a node which cannot be helped does not have zones read again and again.
	maxKeptSamples = 64
	// A sample is used again while the zone's entries have changed by at most 1/sampleDrift.
	sampleDrift = 50
)

// sample is evenly spaced keys of a zone, taken when it had so many entries.
type sample struct {
	entries uint64
	points  []point
}

// point is a key that stands for some entries.
type point struct {
	key     []byte
	fields  region.Fields
	entries float64
}

func (b *Balancer) sampleOwn(id uint64) ([][]byte, error) {
	for _, h := range b.Shards.Holdings() {
		if h.Shard.Id == id {
			return b.Shards.Sample(h.Shard, max(1, h.Entries/keysPerSample))
		}
	}
	return nil, errors.New("it does not hold the zone")
}

// sampleOf returns a zone's points. The zone's holders must all serve.
func (s *situation) sampleOf(ctx context.Context, h shard.Holding) ([]point, error) {
	s.sampled = true
	s.mu.Lock()
	kept := s.samples[h.Shard.Id]
	s.mu.Unlock()
	if kept != nil && sampleDrift*(max(kept.entries, h.Entries)-min(kept.entries, h.Entries)) <= h.Entries {
		return kept.points, nil
	}
	from := h.Shard.Holders[max(0, shard.HolderIndex(h.Shard, s.self))]
	resp, err := s.call(ctx, from.Peer, &protocol.Route{Op: &protocol.Route_Sample{Sample: &protocol.ZoneSample{Zone: h.Shard.Id}}})
	if err != nil {
		return nil, err
	}
	keys := resp.Routed.GetKeys()
	points := make([]point, len(keys))
	for i, key := range keys {
		points[i] = point{key, region.Split(key), float64(h.Entries) / float64(len(keys))}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.samples) >= maxKeptSamples {
		clear(s.samples)
	}
	s.samples[h.Shard.Id] = &sample{h.Entries, points}
	return points, nil
}

func (b *Balancer) dropSamples() {
	b.mu.Lock()
	defer b.mu.Unlock()
	clear(b.samples)
}
