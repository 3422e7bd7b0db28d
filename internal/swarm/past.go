package swarm

import (
	"context"
	"errors"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

var errPastIsReadOnly = fault.Refusal(fault.Mark(fault.ErrConflict, errors.New("an earlier state of the graph cannot be written to")))

// Past returns the swarm's history as it is now.
func (m *Member) Past(ctx context.Context) (*history.Past, error) {
	if err := m.requireCommits(); err != nil {
		return nil, err
	}
	return history.Look(ctx, m.Shards)
}

// GraphAsOf returns the swarm's quads as they were at a commit, a time in RFC 3339, or an age such as 2h. Its writes fail.
// Malformed text is source.ErrInvalid, a state that is no longer kept fault.ErrHorizon, and a commit in the future fault.ErrConflict.
func (m *Member) GraphAsOf(ctx context.Context, via reading.Index, when string) (source.Store, error) {
	moment, err := history.ParseMoment(when)
	if err != nil {
		return nil, err
	}
	past, err := m.Past(ctx)
	if err != nil {
		return nil, err
	}
	stamp, err := past.Resolve(ctx, moment)
	if err != nil {
		return nil, err
	}
	return pastGraph{m.Graph(via).Reader, stamp}, nil
}

type pastGraph struct {
	reader reading.Reader
	stamp  uint64
}

func (g pastGraph) Read() source.Snapshot {
	return g.reader.ReadIn(g.reader.Shards.NewSnapshotAt(g.stamp))
}
func (g pastGraph) Write() source.Write { return refusedWrite{g} }

type refusedWrite struct{ graph pastGraph }

func (w refusedWrite) Reads() source.Snapshot { return w.graph.Read() }

func (refusedWrite) Put(context.Context, []rdf.Quad) error            { return errPastIsReadOnly }
func (refusedWrite) Delete(context.Context, []rdf.Quad) error         { return errPastIsReadOnly }
func (refusedWrite) Keep(context.Context) error                       { return errPastIsReadOnly }
func (refusedWrite) Restart(context.Context) error                    { return errPastIsReadOnly }
func (refusedWrite) Commit(context.Context, func(int64, int64)) error { return errPastIsReadOnly }
func (refusedWrite) Describe(string)                                  {}
func (refusedWrite) Committed() source.Committed                      { return source.Committed{} }
func (refusedWrite) Abort()                                           {}

// History returns how long the swarm keeps its history, which is 0 at level 1.
func (m *Member) History(ctx context.Context) (time.Duration, error) {
	if !m.hasCommits() {
		return 0, nil
	}
	return m.keeper.Keep(ctx)
}

// SetHistory changes that.
func (m *Member) SetHistory(ctx context.Context, keep time.Duration) error {
	if err := m.requireCommits(); err != nil {
		return err
	}
	return m.keeper.SetKeep(ctx, keep)
}

func (m *Member) requireCommits() error {
	if err := m.Require(level.Commits); err != nil {
		return fault.Mark(fault.ErrConflict, err)
	}
	return nil
}
