package history

import (
	"context"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/rdf"
)

// ChangesProgram starts the program of a Read that lists changes to quads. The stamp after which they are wanted follows, and a form.
// Its output is rows. A row's weight is the version that made the change, or 0 if the copy may have collected some.
const ChangesProgram = "\x07history-changes"

// form is which changes that program lists.
type form uint64

const (
	// everyChange has a row each time that a quad has appeared or gone.
	everyChange form = iota
	// netChange has one for each asserted quad that is there at one end and not at the other.
	netChange
	// everyWrite has one for each put or delete of a quad, even if it changed nothing. Long objects stay references.
	everyWrite
	// onlyStamps is everyChange for asserted quads, with rows that have only their graphs.
	onlyStamps
	forms
)

// maxResolved is how many long objects are looked up at once.
const maxResolved = 64

// Change is a quad's appearing or going.
type Change struct {
	Quad rdf.Quad
	// Stamp is that of the commit.
	Stamp uint64
	Added bool
}

// Changes visits the changes to the quads of some sets of keys, such as quadkey.AtlasSets gives, that were made after
// one stamp and up to that of a snapshot. The snapshot's stamp must be chosen already, as by shard.Node.NewSnapshotAt.
//
// The changes come in batches, by key and not by stamp. Those of one quad come together, the earliest first. A put of a quad
// that was there is no change. Inferred triples are in quadkey.InferredGraph, and long objects are whole.
// If after lies before a shard's floor the error is fault.ErrHorizon, so Hold a snapshot at after for as long as it is needed.
func Changes(ctx context.Context, upTo *shard.Session, after uint64, sets []region.Set, visit func([]Change) error) error {
	return readChanges(ctx, upTo, after, everyChange, sets, func(changes []Change) error {
		for batch := range slices.Chunk(changes, max(1, resolvable(changes))) {
			if err := resolve(ctx, upTo, after, batch); err != nil {
				return err
			}
			if err := visit(batch); err != nil {
				return err
			}
		}
		return nil
	})
}

func isReference(c Change) bool { return quadkey.IsReference(c.Quad.O) }

func resolvable(changes []Change) int {
	if slices.ContainsFunc(changes, isReference) {
		return maxResolved
	}
	return len(changes)
}

// resolve finds long objects in the space S, which has had the same changes.
func resolve(ctx context.Context, upTo *shard.Session, after uint64, changes []Change) error {
	var keys []region.Span
	for _, c := range changes {
		if isReference(c) {
			keys = append(keys, region.Point(quadkey.SPOKey(c.Quad)))
		}
	}
	if len(keys) == 0 {
		return nil
	}
	texts := map[rdf.Term]rdf.Term{}
	err := readChanges(ctx, upTo, after, everyChange, []region.Set{{Spans: region.Union(keys)}}, func(whole []Change) error {
		for _, c := range whole {
			texts[quadkey.Short(c.Quad.O)] = c.Quad.O
		}
		return nil
	})
	for i, c := range changes {
		if !isReference(c) || err != nil {
			continue
		}
		changes[i].Quad.O = texts[c.Quad.O]
		if changes[i].Quad.O == "" {
			return fmt.Errorf("the text of a long object of %.200s is missing from the history; run `check`", c.Quad.S)
		}
	}
	return err
}

// Diff visits, in batches, the asserted quads that are there at one of two stamps and not at the other. Either may be the later,
// and Added means that the quad is there at to. Neither may be above the node's frontier.
func Diff(ctx context.Context, n *shard.Node, from, to uint64, visit func([]Change) error) error {
	if from == to {
		return nil
	}
	defer n.NewSnapshotAt(min(from, to)).Hold()()
	return readChanges(ctx, n.NewSnapshotAt(max(from, to)), min(from, to), netChange, []region.Set{keyspace.Keys(keyspace.SPO)}, func(changes []Change) error {
		for i := range changes {
			changes[i].Added = changes[i].Added == (from < to)
		}
		return visit(changes)
	})
}

func readChanges(ctx context.Context, upTo *shard.Session, after uint64, f form, sets []region.Set, visit func([]Change) error) error {
	if upTo.Stamp() <= after {
		return nil
	}
	cursor := upTo.Read(program(ChangesProgram, after, uint64(f)), nil, slices.Clone(sets)...)
	cursor.OnlyChangesAfter(after)
	return eachOutput(ctx, cursor, func(output []byte) error {
		var changes []Change
		err := rowcodec.Each(output, func(weight uint64, q rdf.Quad) {
			changes = append(changes, Change{Quad: q, Stamp: store.Version(weight).Stamp(), Added: store.Version(weight).Live()})
		})
		switch {
		case err != nil:
			return err
		case changes[0].Stamp == 0:
			return fault.Mark(fault.ErrHorizon, fmt.Errorf("the horizon of the history has passed %s, so the changes since then are no longer known", source.CommitID(after)))
		}
		return visit(changes)
	})
}

// changeLister runs ChangesProgram at a holder.
type changeLister struct {
	after   uint64
	form    form
	decoder quadkey.Decoder
	// versions are those of the key in hand that are to be listed.
	versions []store.Version
}

// CompileChanges returns the holder's side of ChangesProgram.
func CompileChanges(arguments []byte) (shard.Program, error) {
	l := &changeLister{}
	if _, ok := takeNumbers(arguments, &l.after, (*uint64)(&l.form)); !ok || l.form >= forms {
		return nil, errMalformedProgram
	}
	return l.run, nil
}

func (l *changeLister) run(r *shard.Reading) (err error) {
	if r.At <= l.after || !keyspace.HoldsQuads(r.Region.Lo[0]) {
		return errMalformedProgram
	}
	var out rowcodec.Writer
	if r.Floor > l.after+1 {
		out.Add(0, &quadkey.Row{})
		r.Output = out.Bytes
		return nil
	}
	r.ScanChanges(l.after, func(c *store.Chain) {
		l.pick(c, r.At)
		if len(l.versions) == 0 {
			return
		}
		text := c.Value
		if l.form == everyWrite {
			text = nil
		}
		row := l.decoder.Decode(c.Key, text)
		switch {
		case row == nil:
			err = fmt.Errorf("the holder has a key that is not a quad's: %.100q", c.Key)
			r.Pause()
			return
		case (l.form == netChange || l.form == onlyStamps) && string(row[source.Graph]) == string(quadkey.InferredGraph):
			return
		case l.form == onlyStamps:
			row = &quadkey.Row{source.Graph: row[source.Graph]}
		}
		for _, version := range l.versions {
			out.Add(uint64(version), row)
		}
		r.Output = out.Bytes
	})
	return err
}

func (l *changeLister) pick(c *store.Chain, upTo uint64) {
	l.versions = l.versions[:0]
	was := c.At(l.after).Live()
	if l.form == netChange {
		if last := c.At(upTo); last.Live() != was {
			l.versions = append(l.versions, last)
		}
		return
	}
	for _, version := range slices.Backward(c.Versions) {
		if stamp := version.Stamp(); stamp > l.after && stamp <= upTo && (version.Live() != was || l.form == everyWrite) {
			l.versions, was = append(l.versions, version), version.Live()
		}
	}
}
