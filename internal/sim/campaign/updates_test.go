package campaign

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/sim/history"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// A counter goes round, so that the campaign's quads stay few.
const counters, counterValues = 3, 6

var counts = rdf.IRI("x:counts")

func integer(n int) rdf.Term {
	return rdf.TypedLiteral(strconv.Itoa(n), rdf.IRI("http://www.w3.org/2001/XMLSchema#integer"))
}

// newClient returns a client of a world, whose history also hears of the commits that no client does.
func newClient(w *world.World, h *history.History, noted func(source.CommitID)) story.Client {
	w.Noted = func(stamp uint64, note *protocol.CommitNote) {
		w.Fail(h.Noted(note.Message, source.Committed{ID: source.CommitID(stamp), Added: int64(note.Added), Removed: int64(note.Removed)}))
		noted(source.CommitID(stamp))
	}
	w.Uncounted = func(stamp uint64, note *protocol.CommitNote) {
		w.Fail(h.Uncounted(note.Message, source.CommitID(stamp)))
	}
	return story.Client{History: h, Now: w.Elapsed}
}

func (c *campaign) oneIn(n int) bool { return c.Rand.IntN(n) == 0 }

func (c *campaign) index() reading.Index {
	return pick(c, []reading.Index{reading.DHT, reading.DHT, reading.CAN})
}

// request is for a pattern, or for a range of the counters' values.
func (c *campaign) request() source.Request {
	if !c.oneIn(4) {
		return source.ForPattern(c.pattern())
	}
	req, least := source.ForPattern(rdf.Pattern{P: counts}), c.Rand.IntN(counterValues)
	req.Objects = []source.Range{{Min: integer(least), Max: integer(least + 2)}}
	return req
}

// look makes a few reads, with pauses in which other writes can commit, and returns the quads that it has found.
func (c *campaign) look(ctx context.Context, m *swarm.Member, r *story.Reader, reads int) (found []rdf.Quad, err error) {
	for ; reads > 0 && err == nil; reads-- {
		var quads []rdf.Quad
		if c.oneIn(4) {
			err = r.Count(ctx, c.request(), c.oneIn(2))
		} else {
			quads, err = r.Scan(ctx, c.request())
		}
		found = append(found, quads...)
		if err == nil {
			err = run.Sleep(ctx, m.Runtime, pick(c, []time.Duration{0, 0, 0, 3, 10, 30, 300})*time.Millisecond)
		}
	}
	return found, err
}

// mayForget reports whether the swarm keeps no history, or may have given it up for room.
func (c *campaign) mayForget() bool {
	return c.KeepHistory == 0 || c.totals.limits > 0 || c.history.FromLevelOne
}

// outlived passes the error of a snapshot that has lasted for about as long as the campaign's swarms keep any version.
func (c *campaign) outlived(err error, start time.Duration) error {
	if errors.Is(err, fault.ErrHorizon) && c.mayForget() && c.Elapsed()-start > c.KeepTombstones/2 {
		return nil
	}
	return tolerated(err)
}

// snapshot makes several reads of the present.
func (c *campaign) snapshot(n *world.Node) error {
	start, hurried := c.Elapsed(), c.oneIn(2)
	err := n.Do(func(ctx context.Context, m *swarm.Member) error {
		from := m.Graph(c.index()).Read()
		defer from.Hold()()
		r := c.client.Read(from, hurried)
		_, err := c.look(ctx, m, r, 2+c.Rand.IntN(3))
		if err == nil && c.oneIn(3) {
			err = r.Confirm(ctx)
		}
		if err == nil {
			c.totals.snapshots++
			c.remember(from.At())
		}
		return err
	})
	if hurried && errors.Is(err, fault.ErrStaleSnapshot) {
		c.totals.stale++
		return nil
	}
	return c.outlived(err, start)
}

// remember keeps the latest stamps of commits and snapshots.
func (c *campaign) remember(stamp source.CommitID) {
	if stamp != 0 && !slices.Contains(c.recent, stamp) {
		c.recent = append(c.recent[max(0, len(c.recent)-30):], stamp)
	}
}

// lookBack reads at one of those, or just before it.
func (c *campaign) lookBack() error {
	if len(c.recent) == 0 {
		return nil
	}
	stamp := uint64(pick(c, c.recent)) - c.Rand.Uint64N(2)
	err := pick(c, c.Nodes).Do(func(ctx context.Context, m *swarm.Member) error {
		if frontier, err := m.Shards.Poll(ctx); err != nil || frontier < stamp {
			return err
		}
		_, err := c.look(ctx, m, c.client.ReadPast(m.Graph(c.index()).ReadIn(m.Shards.NewSnapshotAt(stamp))), 2)
		if err == nil {
			c.totals.pastReads++
		}
		return err
	})
	if errors.Is(err, fault.ErrHorizon) && c.mayForget() {
		return nil
	}
	return tolerated(err)
}

// increment is the run of an update that adds 1 to a counter.
func increment(ctx context.Context, r *story.Reader, counter int) (story.Changes, error) {
	subject, next := rdf.IRI(fmt.Sprint("x:counter", counter)), 0
	old, err := r.Scan(ctx, source.ForPattern(rdf.Pattern{S: subject, P: counts}))
	for _, q := range old {
		value, _ := strconv.Atoi(q.O.Value()) // only this function writes it
		next = (value + 1) % counterValues
	}
	return story.Changes{Puts: []rdf.Quad{{S: subject, P: counts, O: integer(next)}}, Deletes: old}, err
}

// update makes a transaction. It adds to a counter, or reads anything and then changes some of what it has found, and other quads.
func (c *campaign) update(n *world.Node) error {
	start, counter, padded := c.Elapsed(), c.Rand.IntN(2*counters), c.oneIn(8)
	u := story.Update{Hurried: c.oneIn(2)}
	if c.oneIn(4) {
		u.Kept = c.pad(story.Changes{Deletes: []rdf.Quad{pick(c, c.quads)}}, c.oneIn(4))
	}
	var runs int
	err := n.Do(func(ctx context.Context, m *swarm.Member) (err error) {
		u.Run = func(ctx context.Context, r *story.Reader) (story.Changes, error) {
			if counter < counters {
				changes, err := increment(ctx, r, counter)
				return c.pad(changes, padded), err
			}
			found, err := c.look(ctx, m, r, 1+c.Rand.IntN(2))
			changes := story.Changes{Puts: []rdf.Quad{pick(c, c.quads)}}
			found = slices.DeleteFunc(found, func(q rdf.Quad) bool { return q.P == marks })
			if len(found) > 0 {
				changes.Deletes = []rdf.Quad{pick(c, found)}
			}
			return c.pad(changes, padded), err
		}
		runs, err = c.client.Transact(ctx, m.Graph(c.index()), u)
		return err
	})
	if err == nil {
		c.totals.updates++
		c.totals.reruns += runs - 1
	}
	return c.outlived(c.ended(err, true), start)
}

// pad may make a write large, by the delete of a quad that is never there.
func (c *campaign) pad(changes story.Changes, large bool) story.Changes {
	if large {
		changes.Deletes = append(slices.Clip(changes.Deletes), c.padding)
	}
	return changes
}

// contest has updates, writes and snapshots meet.
func (c *campaign) contest() error {
	steps := []func(*world.Node) error{c.update, c.update, c.update, c.write, c.snapshot, c.snapshot}
	run.Each(c.Script, len(steps), len(steps), func(i int) {
		c.pause(10 * time.Millisecond)
		c.Fail(steps[i](pick(c, c.Nodes)))
	})
	return nil
}

// transact keeps up updates and snapshots until the faults stop.
func (c *campaign) transact() {
	c.repeat(700*time.Millisecond, func() error { return c.update(pick(c, c.Nodes)) })
	c.repeat(400*time.Millisecond, func() error { return c.snapshot(pick(c, c.Nodes)) })
	c.repeat(700*time.Millisecond, c.lookBack)
	c.repeat(1500*time.Millisecond, c.contest)
}
