package story

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sim/history"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxRuns is far more than a transaction needs, since its lease keeps younger writes out of its way.
const maxRuns = 20

// Changes are what a write does. Markers are puts of new quads.
type Changes struct{ Puts, Deletes, Markers []rdf.Quad }

func (c Changes) addTo(ctx context.Context, w source.Write) error {
	if err := w.Delete(ctx, c.Deletes); err != nil {
		return err
	}
	return w.Put(ctx, slices.Concat(c.Puts, c.Markers))
}

// Client reads and writes, and records in a history what it has asked and heard.
type Client struct {
	History *history.History
	// Now is the history's clock.
	Now func() time.Duration
}

// Write makes a write that depends on nothing.
func (c Client) Write(ctx context.Context, to source.Store, changes Changes) error {
	record, t := c.History.Begin(c.Now(), changes.Puts, changes.Deletes, changes.Markers), to.Write()
	defer t.Abort()
	return c.commit(ctx, t, record, changes)
}

func (c Client) commit(ctx context.Context, t source.Write, record *history.Write, changes Changes) error {
	t.Describe(record.Message())
	err := changes.addTo(ctx, t)
	if err == nil {
		err = t.Commit(ctx, nil)
	}
	switch {
	case err == nil:
		record.Told(t.Committed())
	case fault.MayRestart(err):
		err = fault.Refusal(err)
	}
	record.End(c.Now(), err)
	return err
}

// Update is a transaction.
type Update struct {
	// Kept are made before it reads.
	Kept Changes
	// Hurried hurries the snapshot of its first run.
	Hurried bool
	// Run reads, and returns the other changes.
	Run func(ctx context.Context, r *Reader) (Changes, error)
}

// Transact runs an update until it commits or fails, and returns how often it has run.
func (c Client) Transact(ctx context.Context, to source.Store, u Update) (runs int, err error) {
	t, start := to.Write(), c.Now()
	defer t.Abort()
	if err := u.Kept.addTo(ctx, t); err != nil {
		return 0, err
	}
	if err := t.Keep(ctx); err != nil {
		return 0, err
	}
	defer t.Reads().Hold()()
	for runs = 1; runs <= maxRuns; runs++ {
		r := c.Read(t.Reads(), u.Hurried && runs == 1)
		r.start = start
		changes, err := u.Run(ctx, r)
		if err == nil {
			record := c.History.Begin(start, slices.Concat(u.Kept.Puts, changes.Puts), slices.Concat(u.Kept.Deletes, changes.Deletes), changes.Markers)
			record.DependsOn(r.looks)
			err = c.commit(ctx, t, record, changes)
		}
		if !fault.MayRestart(err) {
			return runs, err
		}
		start = c.Now()
		if err := t.Restart(ctx); err != nil {
			return runs, err
		}
	}
	return runs, fmt.Errorf("a transaction has run %d times, and never committed", maxRuns)
}

// Reader is a snapshot whose answers are recorded.
type Reader struct {
	history *history.History
	from    source.Snapshot
	start   time.Duration
	sees    history.Freshness
	// unhurried says that the first read confirms the snapshot, as far as an outage allows.
	unhurried bool
	// at is the stamp of the looks so far.
	at    source.CommitID
	looks []history.Look
}

// Read takes a snapshot of the present, which has just been made.
func (c Client) Read(from source.Snapshot, hurried bool) *Reader {
	r := &Reader{history: c.History, from: from, start: c.Now(), sees: history.WritesToItsQuads, unhurried: !hurried}
	if hurried {
		from.Hurry()
	}
	return r
}

// ReadPast takes a snapshot of an earlier commit.
func (c Client) ReadPast(from source.Snapshot) *Reader {
	return &Reader{history: c.History, from: from, start: c.Now(), sees: history.NoWrites}
}

// Scan returns the quads of a request.
func (r *Reader) Scan(ctx context.Context, req source.Request) (quads []rdf.Quad, err error) {
	for batch, err := range bulk.Batches(ctx, r.from, req) {
		if err != nil {
			return nil, err
		}
		quads = append(quads, batch...)
	}
	return quads, r.record(ctx, history.Look{Request: req, Quads: quads})
}

// Count counts them, if grouped by a fragment where one fits.
func (r *Reader) Count(ctx context.Context, req source.Request, grouped bool) (err error) {
	look := history.Look{Request: req, Counted: true}
	if grouped && FitsFragment(r.from, req) {
		var groups map[rdf.Term]int64
		groups, err = CountBy(ctx, r.from, req, source.Subject)
		for _, count := range groups {
			look.Count += count
		}
	} else {
		look.Count, err = r.from.Count(ctx, req)
	}
	if err != nil {
		return err
	}
	return r.record(ctx, look)
}

// Confirm is that of source.Snapshot.
func (r *Reader) Confirm(ctx context.Context) error {
	if err := r.from.Confirm(ctx); err != nil {
		return err
	}
	r.sees = history.AllWrites
	return r.record(ctx)
}

func (r *Reader) record(ctx context.Context, looks ...history.Look) error {
	if r.unhurried && r.from.Confirm(ctx) == nil {
		r.sees = history.AllWrites
	}
	at := r.from.At()
	if len(r.looks) > 0 && at != r.at {
		return fmt.Errorf("promise 8: a snapshot has moved from %v to %v", r.at, at)
	}
	r.at, r.looks = at, append(r.looks, looks...)
	r.history.Saw(history.Snapshot{Start: r.start, At: at, Sees: r.sees, Looks: looks})
	return nil
}
