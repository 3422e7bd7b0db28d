package plan

import "math"

// This file joins many rows with a fragment on their subjects. Look-ups would each land anywhere in the store, and spell keys.
// Instead the rows are put in the order of the store, and the holders sift their segments for one batch of subjects after another.

const (
	// probeCost is that of one subject of a probe, with putting its row in order.
	probeCost = 2.5
	// A probe or a look-up pays for each shard that it visits. That grows from leastVisitCost by one for each visitQuads in
	// the store, since less and less of what it reads is in any cache. At coldVisitCost it decodes all that it reads.
	leastVisitCost, coldVisitCost = 16, 1000
	visitQuads                    = 160_000
	// fileCost is that of a row that a Cluster keeps in a file.
	fileCost = 1
	// Each row of a table of largeTable rows or more costs largeRowCost extra.
	largeTable, largeRowCost = 1e6, 3
	// shardQuads is about how many quads a shard has.
	shardQuads = 5000
	// leastProbeKeys is the fewest subjects for which a probe is considered.
	leastProbeKeys = 1024
)

// probingCost returns that of probing a fragment, which costs pass to run on all subjects, with so many of them. It leaves out the rows that come back.
func probingCost(pass, keys, storeQuads float64) float64 {
	cost := CallCost*math.Ceil(keys/BatchRows) + keys*probeCost + min(keys*visitCost(storeQuads), pass)
	if keys > ClusterRows {
		cost += keys * fileCost
	}
	return cost
}

// largeTableCost returns what a table costs beyond tableCost, once it has outgrown the processor's caches and may spill. A probe needs none.
func largeTableCost(rows float64) float64 { return rows * largeRowCost * min(1, rows/largeTable) }

// mayProbe reports whether the rows so far, which have so many subjects in a slot, may be held back and reordered.
func (b *builder) mayProbe(subject Slot, keys float64) bool {
	return b.certain.has(subject) && (b.Cutting == CutAlways || keys >= leastProbeKeys && b.wanted == 0 && !b.isSliced)
}

func (b *builder) probe(step *Fragment, subject Slot) {
	step.BySubject, step.Together, step.Estimate = true, "", 0
	b.emit(&Cluster{Subject: subject})
	b.emit(&Probe{Fragment: step, Subject: subject})
}

// hoistCluster takes over the Cluster that starts a nested pipeline, which by itself would see only one batch at a time.
func (b *builder) hoistCluster(inner *builder) {
	if len(inner.steps) == 0 {
		return
	}
	if first, isCluster := inner.steps[0].(*Cluster); isCluster {
		b.steps, inner.steps = append(b.steps, first), inner.steps[1:]
	}
}

// gainsByProbing reports whether a pattern is best joined as a probe that yields so many columns.
func (b *builder) gainsByProbing(t *triple, columns int) bool {
	s, keys := &t.scan, t.lookUps(b.maybe, b.forecast())
	switch {
	case !b.mayProbe(s.S.Slot, keys) || b.maybe.has(s.P.Slot) || b.maybe.has(s.O.Slot):
		return false
	case b.Cutting == CutAlways:
		return true
	case !s.Sized || s.O.Term != "":
		// With its object, the subjects of a pattern lie together in the ordering by predicate.
		return false
	}
	quads, found := b.storeQuads(), keys*t.fanOut(b.maybe, b.spread)
	return probingCost(quads*passCost+t.subjectScanCost(), keys, quads)+found*sendCost(columns) < min(keys*SeekCost+found+VisitsCost(keys, quads), t.wholeCost(keys)+largeTableCost(t.size()))
}

func visitCost(storeQuads float64) float64 {
	return min(leastVisitCost+storeQuads/visitQuads, coldVisitCost)
}

// VisitsCost returns what so many look-ups by subject pay, beyond SeekCost, for the shards that each batch of them visits.
func VisitsCost(keys, storeQuads float64) float64 {
	batches, shards := math.Ceil(keys/BatchRows), storeQuads/shardQuads
	return batches * visitCost(storeQuads) * shards * -math.Expm1(-keys/batches/shards)
}
