package plan

import (
	"fmt"
	"math"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// This file corrects the guess that patterns are independent, by joining them on a sample of the subjects.

const (
	// A sample covers about sampleQuads of the store, and is trusted if the smallest pattern should have leastSampled of those.
	sampleQuads, leastSampled = 32 << 10, 8
	// maxSurprise bounds the factor by which a sample corrects a guess.
	maxSurprise = 1e4
	// leastLinkCost is that of the cheapest plan for which a link is sampled. It is many times that of the sample's look-ups.
	leastLinkCost = 1 << 18
	// maxLinks is how many links of one group are sampled.
	maxLinks = 4
)

// canBeSampled is false for a pattern with a hint. The holders would not apply that, so it would seem to match too much.
func (t *triple) canBeSampled() bool {
	return t.scan.Sized && len(t.scan.Objects) == 0 && t.scan.Clue == nil && t.scan.SubjectPrefix == ""
}

func (b *builder) showsInSample(size float64) bool {
	return size*sampleQuads >= leastSampled*b.storeQuads()
}

// surprise returns how many times more solutions a sample finds for a group than were guessed.
// A sample that finds none may have missed some: at least unseen are then assumed, unless fewer were guessed.
func (b *builder) surprise(g *group, sample source.Sample, unseen float64) float64 {
	if !isRunnable(&sample.Fragment) {
		return 1
	}
	sample.Share, sample.Stats = sampleQuads/b.storeQuads(), b.Stats
	solutions, err := b.runner.EstimateSolutions(b.ctx, sample)
	if err != nil {
		panic(abort{fmt.Errorf("estimating a join's size: %w", err)})
	}
	guessed, found := g.forecast(set{}, nil).rows, float64(solutions)
	if solutions == 0 {
		found = min(guessed, max(unseen, 0.5/sample.Share))
	}
	return min(max(found/guessed, 1/maxSurprise), maxSurprise)
}

// sampleStar finds out how a subject's properties go together.
func (b *builder) sampleStar(operands []operand, subject Slot) {
	star, l := newGroup(), lowering{layout: b.layout, subject: subject}
	smallest := math.Inf(1)
	for _, op := range operands {
		if t, ok := op.(*triple); ok && t.affinity == 0 && t.canBeSampled() && l.triple(t) != nil {
			star.stages[0].operands, smallest = append(star.stages[0].operands, t), min(smallest, t.size())
		}
	}
	arms := star.stages[0].operands
	if len(arms) < 2 || len(arms) > window || !b.showsInSample(smallest) {
		return
	}
	var sample source.Sample
	sample.Root, sample.BySubject = l.stages(star), true
	surprise := b.surprise(star, sample, 0)
	for _, arm := range arms {
		arm.(*triple).affinity = math.Pow(surprise, 1/float64(len(arms)-1))
	}
}

// link is a variable that is the object of one pattern and the subject of another, and that no other operand of theirs has.
type link struct{ from, to *triple }

func linksOf(operands []operand, bound set) (links []link) {
	for _, op := range operands {
		from, ok := op.(*triple)
		if !ok || from.scan.O.Slot == NoSlot || bound.has(from.scan.O.Slot) {
			continue
		}
		var others []operand
		for _, other := range operands {
			if other != op && other.variables().maybe.has(from.scan.O.Slot) {
				others = append(others, other)
			}
		}
		if len(others) != 1 {
			continue
		}
		if to, ok := others[0].(*triple); ok && to.scan.S.Slot == from.scan.O.Slot && len(to.maybe.intersect(from.maybe).list()) == 1 {
			links = append(links, link{from, to})
		}
	}
	return links
}

// sampleLinks finds out how often the objects of a dear group's patterns have what the next pattern asks of them.
func (b *builder) sampleLinks(g *group) {
	operands := g.stages[0].operands
	links := linksOf(operands[:min(len(operands), window)], b.maybe)
	if len(links) == 0 || !b.mayCut() || b.Cutting != CutAlways && b.groupCost(g) < leastLinkCost {
		return
	}
	for _, l := range links[:min(len(links), maxLinks)] {
		from, to := l.from, l.to
		if from.reach[source.Object] != 0 || !from.canBeSampled() || !to.canBeSampled() || from.scan.Size.Long > 0 || !b.showsInSample(from.size()) {
			continue
		}
		sample := source.Sample{Next: new(to.scan.Request())}
		sample.Root = lowering{layout: b.layout, subject: from.scan.S.Slot}.triple(from)
		if sample.Root == nil {
			continue
		}
		sample.BySubject, sample.Keys = true, []syntax.Var{b.layout.Name(from.scan.O.Slot)}
		surprise := b.surprise(groupOf(from, to), sample, from.size()/source.MaxFollowed/2)
		from.reach[source.Object], to.reach[source.Subject] = surprise, surprise
	}
}
