package commit

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/storage/region"
)

const (
	// maxForeseen is the limit on a run's Sample.
	maxForeseen = 1 << 13
	// foreseeRounds bounds how often the pieces of a shard are split again. One split makes only some dozens.
	foreseeRounds = 4
)

// Arrival is the part of a large write that is about to reach one shard.
type Arrival struct {
	copies.Holding
	// Sample is every Step-th key to be put, in order.
	Sample [][]byte
	Step   uint64
}

// foresee shows Hooks.Foresee where a run will land. Shards that are split and
// placed while empty need not be read or moved afterwards.
func (co *Coordinator) foresee(ctx context.Context, entries Run) error {
	if co.Hooks.Foresee == nil {
		return nil
	}
	var sample batch.Entries
	step, err := entries.Sample(maxForeseen, func(key []byte, isPut bool) {
		if isPut {
			sample.Add(key, nil, true)
		}
	})
	if err != nil || sample.Len() == 0 {
		return err
	}
	for range foreseeRounds {
		arrivals, err := co.arrivals(ctx, &sample, step)
		if err != nil || !co.Hooks.Foresee(ctx, arrivals) {
			return err
		}
	}
	return nil
}

// arrivals divides a sample of every step-th key among the shards of its space.
func (co *Coordinator) arrivals(ctx context.Context, sample *batch.Entries, step int) ([]Arrival, error) {
	parcels, err := co.Sender.Address(ctx, sample, 0)
	if err != nil {
		return nil, err
	}
	sets := make([]region.Set, len(parcels))
	for i, p := range parcels {
		sets[i] = region.Of(p.Shard.Region)
	}
	holdings, err := co.Router.Survey(ctx, sets...)
	if err != nil {
		return nil, err
	}
	// The survey has followed any successions.
	parcels, err = co.Sender.Address(ctx, sample, 0)
	if err != nil {
		return nil, err
	}
	byID := map[uint64]copies.Holding{}
	for _, h := range holdings {
		byID[h.Shard.Id] = h
	}
	var arrivals []Arrival
	for _, p := range parcels {
		if h, surveyed := byID[p.Shard.Id]; surveyed {
			arrivals = append(arrivals, Arrival{Holding: h, Sample: p.Keys(), Step: uint64(step)})
		}
	}
	return arrivals, nil
}
