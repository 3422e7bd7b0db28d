package recovery

import (
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// Completeness returns what a copy that is or was live vouches for. After a forced decision
// it may lack entries of any age, until `recover` has refilled it, so it vouches for none.
func Completeness(s *protocol.Shard, floor uint64) *protocol.Remains_Complete {
	if meta.EverForced(s) {
		floor = 0
	}
	return &protocol.Remains_Complete{Region: s.Region, Floor: floor}
}

// Floors tells, for any key, the highest stamp below which some copy has had every write.
type Floors []floorOf

type floorOf struct {
	span  region.Span
	cuts  region.Fence
	floor uint64
}

// FloorsIn returns the floors of the regions that overlap one.
func FloorsIn(r *protocol.Region, complete []*protocol.Remains_Complete) (floors Floors) {
	for _, c := range complete {
		if c.GetFloor() > 0 && region.Valid(c.Region) && region.Overlap(c.Region, r) {
			floors = append(floors, floorOf{region.SpanOf(c.Region), region.NewFence(c.Region.Cuts), c.Floor})
		}
	}
	return floors
}

// At returns 0 if no region has the key.
func (f Floors) At(key []byte) (floor uint64) {
	for _, of := range f {
		if of.floor > floor && of.span.Contains(key) && of.cuts.Admits(key) {
			floor = of.floor
		}
	}
	return floor
}
