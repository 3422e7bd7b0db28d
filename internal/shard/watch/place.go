package watch

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// settlePatience is how long Settle waits for earlier writes.
const settlePatience = time.Minute

// Watches is one node's part: the holder of some watches, and the caller of others' holders. It is safe for concurrent use.
type Watches struct {
	*local.Env
	*Table
	Guard  *fitness.Guard
	Calls  *quorum.Client
	Router *route.Router
}

// Op returns the request that makes a call, without its parts.
func Op(call *protocol.WatchCall) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Watch{Watch: call}}
}

// keysOf returns a set for each box.
func (ws *Watches) keysOf(boxes []region.Box) []region.Set {
	sets := make([]region.Set, len(boxes))
	for i := range boxes {
		sets[i] = region.Set{Spans: region.Spans{region.Prefix([]byte{ws.Space})}, Box: &boxes[i]}
	}
	return sets
}

// Place returns once every write that prepares later will meet a watch. It may be repeated.
func (ws *Watches) Place(ctx context.Context, w *protocol.Watch) error {
	return ws.tellAll(ctx, BoxesOf(w.Boxes), &protocol.WatchCall{Kind: protocol.WatchCall_KIND_PLACE, Watches: []*protocol.Watch{w}})
}

// PlaceMany is Place for many watches at once. It needs every zone.
func (ws *Watches) PlaceMany(ctx context.Context, watches []*protocol.Watch) error {
	return ws.tellAll(ctx, []region.Box{{}}, &protocol.WatchCall{Kind: protocol.WatchCall_KIND_PLACE, Watches: watches})
}

// Withdraw ends a watch at the holders that are in reach.
func (ws *Watches) Withdraw(ctx context.Context, w *protocol.Watch) error {
	return ws.tellAll(ctx, BoxesOf(w.Boxes), &protocol.WatchCall{Kind: protocol.WatchCall_KIND_WITHDRAW, Ids: []uint64{w.Id}})
}

func (ws *Watches) tellAll(ctx context.Context, boxes []region.Box, call *protocol.WatchCall) error {
	return ws.Router.Reach(ctx, quorum.Question{Op: Op(call)}, ws.keysOf(boxes), func(*quorum.Result) {})
}

// Settle is Place, and also waits for the small writes that have prepared in the watch's boxes without it.
// This node's frontier is then at or above the stamps of those that have committed.
func (ws *Watches) Settle(ctx context.Context, w *protocol.Watch) error {
	q := quorum.Question{
		Op:     Op(&protocol.WatchCall{Kind: protocol.WatchCall_KIND_SETTLE, Watches: []*protocol.Watch{w}}),
		Enough: func(_ int, o *quorum.Result) bool { return ws.Calls.Decided(o) },
	}
	for began := ws.Runtime.Now(); ; {
		var busy *protocol.Shard
		err := ws.Router.Reach(ctx, q, ws.keysOf(BoxesOf(w.Boxes)), func(o *quorum.Result) {
			if !o.Most(meta.Granted) {
				busy = o.Shard
			}
		})
		if err != nil || busy == nil {
			return err
		}
		if !run.Within(ws.Runtime, began, settlePatience) {
			return fmt.Errorf("%w: an earlier write is under way in shard %016x, and has not ended within %v", fault.ErrUnavailable, busy.Id, settlePatience)
		}
	}
}

// Crowds returns for each box about how many watches have that very one. It is a hint, and 0 where no holder tells.
func (ws *Watches) Crowds(ctx context.Context, boxes []region.Box) ([]uint32, error) {
	call := &protocol.WatchCall{Kind: protocol.WatchCall_KIND_COUNT}
	q := quorum.Question{Op: Op(call), Thrifty: true}
	for i, set := range ws.keysOf(boxes) {
		zones, err := ws.Router.Cover(ctx, set, nil)
		if err != nil {
			return nil, err
		}
		if len(zones) > 0 && !meta.HasShard(q.Shards, zones[0].Id) {
			q.Shards = append(q.Shards, zones[0])
		}
		call.Watches = append(call.Watches, &protocol.Watch{Boxes: WireOf(boxes[i : i+1])})
	}
	results, err := ws.Calls.Ask(ctx, q)
	crowds := make([]uint32, len(boxes))
	for _, o := range results {
		for _, r := range o.Replies {
			counts := r.GetWatch().GetCounts()
			for i, count := range counts[:min(len(counts), len(crowds))] {
				crowds[i] = max(crowds[i], count)
			}
		}
	}
	return crowds, err
}

// Inherit takes in, for a pending copy, the watches of a holder whose answer for a live or sealed shard has mentioned some.
func (ws *Watches) Inherit(ctx context.Context, c *copies.Copy, from *protocol.Holder, shard uint64, a *protocol.Answer) error {
	if a.Watch == nil || meta.Space(c.Shard) != ws.Space || from.Peer == ws.Peer || a.Standing == meta.Void {
		return nil
	}
	ask := func(call *protocol.WatchCall) (*protocol.WatchAnswer, error) {
		req := Op(call)
		req.Incarnation, req.Parts = from.Incarnation, []*protocol.Part{{Shard: shard, Cuts: c.Shard.Region.Cuts}}
		resp, err := ws.Calls.Call(ctx, from.Peer, req)
		if err != nil {
			return nil, err
		}
		if standing := resp.Answers[0].Standing; standing != meta.Live && standing != meta.Sealed {
			return nil, copies.ErrNoCopy
		}
		return resp.Answers[0].Watch, nil
	}
	listed, err := ask(&protocol.WatchCall{Kind: protocol.WatchCall_KIND_LIST})
	if err != nil {
		return err
	}
	return Fetch(ws.lacking(listed.GetIds()), func(call *protocol.WatchCall) ([]*protocol.Watch, error) {
		page, err := ask(call)
		return page.GetWatches(), errors.Join(err, ws.add(page.GetWatches()))
	})
}

// maxFetched bounds the IDs in one call.
const maxFetched = 1 << 12

// Fetch repeats a call for some watches, until each has come or none of the others does.
func Fetch(ids []uint64, ask func(*protocol.WatchCall) ([]*protocol.Watch, error)) error {
	for wanted := range slices.Chunk(ids, maxFetched) {
		for before := 0; len(wanted) > 0 && len(wanted) != before; {
			page, err := ask(&protocol.WatchCall{Kind: protocol.WatchCall_KIND_FETCH, Ids: wanted})
			if err != nil {
				return err
			}
			came := map[uint64]bool{}
			for _, w := range page {
				came[w.GetId()] = true
			}
			before, wanted = len(wanted), slices.DeleteFunc(slices.Clone(wanted), func(id uint64) bool { return came[id] })
		}
	}
	return nil
}
