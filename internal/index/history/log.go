package history

import (
	"context"
	"io"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxStamps is how many of the commits that have changed a pattern are found in one pass over its keys.
	maxStamps = 1 << 18
	// notesAtOnce is how many of their notes are asked for together.
	notesAtOnce = 1024
	// NoLimit lets Log list every commit.
	NoLimit = math.MaxInt
)

// At is Resolve for what a user has typed. Empty text stands for a stamp of the caller's.
func (p *Past) At(ctx context.Context, text string, otherwise uint64) (uint64, error) {
	if text == "" {
		return otherwise, nil
	}
	m, err := ParseMoment(text)
	if err != nil {
		return 0, err
	}
	return p.Resolve(ctx, m)
}

// Log visits up to limit commits, the newest first. They are those after since, or with "" after the horizon.
// Unless the pattern is the zero one, they are only those that have added or removed a quad that matches it.
func (p *Past) Log(ctx context.Context, pattern rdf.Pattern, since string, limit int, visit func(Commit) error) error {
	after, err := p.At(ctx, since, p.Horizon)
	if err != nil || limit <= 0 {
		return err
	}
	take := func(c Commit) (more bool, err error) {
		limit--
		return limit > 0, visit(c)
	}
	if pattern == (rdf.Pattern{}) && !p.Within.Hides() {
		return p.notes(ctx, allNotes(), after, p.Present, min(limit, maxStamps), take)
	}
	defer p.shards.NewSnapshotAt(after).Hold()()
	for upTo := p.Present; limit > 0; {
		wanted := min(limit, maxStamps)
		stamps, err := p.changing(ctx, pattern, after, upTo, wanted)
		if err != nil {
			return err
		}
		counted, err := p.recounted(ctx, stamps, take)
		for some := range slices.Chunk(stamps, notesAtOnce) {
			if err == nil {
				err = p.notes(ctx, notesOf(some), after, upTo, maxStamps, counted)
			}
		}
		if err != nil || len(stamps) < wanted {
			return err
		}
		upTo = stamps[wanted-1] - 1
	}
	return nil
}

// changing returns the highest stamps of the commits that have changed a match, the highest first.
func (p *Past) changing(ctx context.Context, pattern rdf.Pattern, after, upTo uint64, wanted int) (stamps []uint64, err error) {
	if pattern.O != "" {
		if err := pattern.O.Validate(); err != nil {
			return nil, fault.Mark(source.ErrInvalid, err)
		}
	}
	req, rows := source.ForPattern(pattern), onlyStamps
	req.Graphs.Within = p.Within
	if rdfterm.HasFewSpellings(pattern.O) {
		req.Triples = nil
		for _, spelling := range rdfterm.AppendSpellings(nil, pattern.O) {
			req.Triples = append(req.Triples, source.Triple{S: pattern.S, P: pattern.P, O: spelling})
		}
	} else {
		// The spellings that are stored now say nothing of those that once were, so the objects are read and compared.
		req.Triples[0].O, rows = "", everyChange
		if pattern.O.Kind() == rdf.KindLiteral {
			req.Objects = []source.Range{{Min: pattern.O, Max: pattern.O}}
		}
	}
	sets := quadkey.AtlasSets(req.Triples, req.Objects)
	if req.Triples[0] == (source.Triple{}) {
		sets = []region.Set{quadkey.CANSet(&req)}
	}
	prune := func() {
		slices.Sort(stamps)
		slices.Reverse(stamps)
		stamps = slices.Compact(stamps)
		stamps = stamps[:min(len(stamps), wanted)]
	}
	visit := func(changes []Change) error {
		for _, c := range changes {
			if req.Graphs.Contains(c.Quad.G) && (rows == onlyStamps || c.Quad.G != quadkey.InferredGraph && c.Quad.O.Equal(pattern.O)) {
				stamps = append(stamps, c.Stamp)
			}
		}
		if len(stamps) > 2*wanted {
			prune()
		}
		return nil
	}
	if rows == onlyStamps {
		err = readChanges(ctx, p.shards.NewSnapshotAt(upTo), after, onlyStamps, sets, visit)
	} else {
		err = Changes(ctx, p.shards.NewSnapshotAt(upTo), after, sets, visit)
	}
	prune()
	return stamps, err
}

// WritePatch writes the RDF Patch that turns the asserted quads at one stamp into those at another.
func (p *Past) WritePatch(ctx context.Context, out io.Writer, from, to uint64) error {
	w, err := rdfio.NewPatchWriter(out, [2]string{"from", source.CommitID(from).String()}, [2]string{"to", source.CommitID(to).String()})
	if err != nil {
		return err
	}
	err = Diff(ctx, p.shards, from, to, func(changes []Change) error {
		for _, c := range slices.DeleteFunc(changes, p.isHidden) {
			if err := w.Write(!c.Added, c.Quad); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return w.Commit()
}
