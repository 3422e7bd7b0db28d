package commit

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/watch"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// Watchers is the watches that a write meets in the zones that it writes: for a small write those that hold one of its keys, and for a large one
// all that those zones have. A small write has heard of them when it prepared. Any other asks, once. It belongs to one goroutine.
type Watchers struct {
	coordinator *Coordinator
	// written, unless nil, returns the keys that have yet to be asked about.
	written func(context.Context) (demand, error)
	ids     []uint64
	// named has each ID once, with keys whose holders have named it.
	named   []naming
	isNamed map[uint64]bool
}

type naming struct {
	demand
	ids []uint64
}

func (ws *Watchers) note(c *claim, a *protocol.Answer) {
	first := len(ws.ids)
	for _, id := range a.GetWatch().GetIds() {
		if ws.isNamed == nil {
			ws.isNamed = map[uint64]bool{}
		}
		if !ws.isNamed[id] {
			ws.isNamed[id], ws.ids = true, append(ws.ids, id)
		}
	}
	if len(ws.ids) > first {
		ws.named = append(ws.named, naming{c.demand, slices.Clone(ws.ids[first:])})
	}
}

// IDs returns those of the watches, in order. They include all that were placed before the write prepared, or else before this call.
func (ws *Watchers) IDs(ctx context.Context) ([]uint64, error) {
	if ws.written != nil {
		d, err := ws.written(ctx)
		if err == nil {
			err = ws.list(ctx, d)
		}
		if err != nil {
			return nil, err
		}
		ws.written = nil
	}
	slices.Sort(ws.ids)
	return ws.ids, nil
}

func (ws *Watchers) list(ctx context.Context, d demand) error {
	co := ws.coordinator
	zones := demand{writes: slices.DeleteFunc(slices.Clone(d.writes), func(set region.Set) bool { return set.Space() != co.Watches.Space })}
	parcels, err := co.Sender.Readdress(ctx, d.entries)
	if err != nil {
		return err
	}
	for _, p := range parcels {
		if meta.Space(p.Shard) == co.Watches.Space {
			zones.entries = append(zones.entries, p.Entries)
		}
	}
	return co.untilMajorities(ctx, zones, step{
		question: quorum.Question{Op: watch.Op(&protocol.WatchCall{Kind: protocol.WatchCall_KIND_LIST}), Thrifty: true},
		part:     (*claim).part,
		take: func(c *claim, o *quorum.Result) bool {
			for _, r := range o.Replies {
				ws.note(c, r.Answer)
			}
			return false
		},
	})
}

// Fetch visits those among the IDs that are wanted, some perhaps twice. One that it leaves out has been withdrawn, or is still being placed.
func (ws *Watchers) Fetch(ctx context.Context, wanted func(id uint64) bool, visit func(*protocol.Watch)) error {
	for _, n := range ws.named {
		ids := slices.DeleteFunc(slices.Clone(n.ids), func(id uint64) bool { return !wanted(id) })
		err := watch.Fetch(ids, func(call *protocol.WatchCall) (page []*protocol.Watch, err error) {
			err = ws.coordinator.untilMajorities(ctx, n.demand, step{
				question: quorum.Question{Op: watch.Op(call), Thrifty: true},
				take: func(_ *claim, o *quorum.Result) bool {
					for _, r := range o.Replies {
						page = append(page, r.GetWatch().GetWatches()...)
					}
					return false
				},
			})
			for _, w := range page {
				visit(w)
			}
			return page, err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Watchers returns those of a write that has been prepared on some terms, or is about to be. At level 1 it returns nil.
func (w *Write) Watchers(ctx context.Context, t Terms) (*Watchers, error) {
	if w.prepared {
		return w.watchers, nil
	}
	if atLevelOne, err := w.coordinator.IsAtLevelOne(ctx); atLevelOne || err != nil {
		return nil, err
	}
	return &Watchers{coordinator: w.coordinator, written: func(ctx context.Context) (demand, error) { return w.keysWritten(ctx, t) }}, nil
}

// watchersOnceShown returns those of a commit that reads can see, or nil at level 1.
func (r *replay) watchersOnceShown() *Watchers {
	if r.watchers == nil && r.record.Begun != 0 {
		r.watchers = &Watchers{coordinator: r.coordinator, written: r.keysWritten}
	}
	return r.watchers
}

func (r *replay) keysWritten(ctx context.Context) (demand, error) {
	if r.record.Ahead {
		return demand{writes: r.spans}, nil
	}
	e := batch.Borrow()
	defer e.Release()
	for i := range r.withEntries() {
		chunk, err := r.read(ctx, i)
		if chunk == nil {
			return demand{}, err // without an error, another node has finished the write
		}
		if err := r.coordinator.Hooks.Expand(r.record.Expansion, chunk, e); err != nil {
			return demand{}, err
		}
	}
	return demand{entries: [][]byte{keysOf(e)}}, nil
}
