package plan

import (
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// BatchRows is the most rows that a step takes at a time.
const BatchRows = 8192

// ClusterRows is the most rows that a Cluster reorders in memory.
const ClusterRows = 1 << 19

// BulkQuads is the size from which a read is worth a goroutine of its own.
const BulkQuads = 4096

// Costs are in quads of a long scan. They are rounded from profiles of `make bench`.
const (
	// SeekCost is that of a look-up by subject, which lands anywhere in the store.
	SeekCost = 20
	// NearSeekCost is that of one among a single predicate's keys, and ArmCost that of one more property of a subject.
	NearSeekCost = 8
	ArmCost      = 6
	// CallCost is that of a call with next to nothing to read.
	CallCost = 128
	// rowCost is that of making a row, or of probing a table for one.
	rowCost = 0.5
	// siftCost is that of a quad that a holder reads and drops, and tableCost what a quad costs more if it goes into a table.
	siftCost, tableCost = 0.65, 0.6
)

// SeekCost returns the cost of looking the pattern up once, with its subject known or not.
func (s *Scan) SeekCost(bySubject bool) int64 {
	if s.P.Term != "" && (!bySubject || s.O.Term != "") {
		return NearSeekCost
	}
	return SeekCost
}

// ReadCost returns the cost of reading a pattern whole. A long object takes a look-up, and about as much again for its text.
func ReadCost(size source.Size) float64 { return float64(size.Quads + 2*SeekCost*size.Long) }

// SiftCost returns the cost of having the holders read a pattern whole, and send only what may match so many keys.
func SiftCost(size source.Size, keys float64) float64 {
	all := float64(size.Quads)
	return CallCost + keys*rowCost + all*siftCost + (ReadCost(size)-all*siftCost)*min(1, keys/max(all, 1))
}

// TableCost returns the cost of reading a pattern into a table.
func TableCost(size source.Size) float64 {
	return CallCost + ReadCost(size) + float64(size.Quads)*tableCost
}

// WholeCost returns the cost of joining a pattern with so many keys, without look-ups.
func WholeCost(size source.Size, keys float64) float64 {
	batches := math.Ceil(keys / BatchRows)
	return min(TableCost(size), batches*SiftCost(size, keys/batches))
}

// SetSize records the pattern's size. Long objects that are skipped cost nothing.
func (s *Scan) SetSize(size source.Size) {
	s.Size, s.Sized = size, true
	if s.isSought() {
		s.Size = soughtSize(size)
	}
	if s.skipsObjects() {
		s.Size.Long = 0
	}
}

func (t *triple) wholeCost(keys float64) float64 {
	return WholeCost(source.Size{Quads: int64(t.size()), Long: t.scan.Size.Long}, keys)
}

// isBulk reports whether the pattern is large, and as well read whole if so many of its quads are needed. Long objects are too dear to read in vain.
func (t *triple) isBulk(needed float64) bool {
	return t.scan.Sized && t.size() >= BulkQuads && 2*needed >= ReadCost(t.scan.Size)
}

// lookUps guesses how many distinct look-ups of the pattern the rows make.
func (t *triple) lookUps(bound set, f forecast) float64 {
	slots := t.scan.Slots()
	return f.spread.keys(f.rows, slices.DeleteFunc(append(slots[:], t.scan.Inside.Slots()...), func(slot Slot) bool { return !bound.has(slot) })...)
}
