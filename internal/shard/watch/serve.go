package watch

import (
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// pageBytes is the size at which the watches in one reply end.
	pageBytes = 4 << 20
	// intentPatience is how long one call waits for writes. Its caller then asks again.
	intentPatience = 500 * time.Millisecond
)

// Serve answers a WatchCall.
func (ws *Watches) Serve(ctx context.Context, parts []*protocol.Part, call *protocol.WatchCall) ([]*protocol.Answer, error) {
	before, own, err := ws.copies.Standings(parts, false)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(own, func(c *copies.Copy) bool { return c != nil && meta.Space(c.Shard) != ws.Space }) {
		return nil, errors.New("the keys of that shard cannot be watched")
	}
	switch call.GetKind() {
	case protocol.WatchCall_KIND_WITHDRAW:
		return before, ws.Drop(call.Ids)
	case protocol.WatchCall_KIND_PLACE, protocol.WatchCall_KIND_SETTLE:
		err = errors.Join(ws.add(meetingAny(call.Watches, own)), ws.Guard.Sync())
	}
	deadline := ws.Runtime.Now().Add(intentPatience)
	for i, c := range own {
		if c == nil || err != nil {
			continue
		}
		if call.GetKind() == protocol.WatchCall_KIND_SETTLE {
			ws.awaitWrites(ctx, c, call.Watches, deadline, before[i])
		} else {
			before[i].Watch, err = ws.tell(c, parts[i], call, pageBytes/len(parts))
		}
	}
	if err != nil {
		return nil, err
	}
	// A copy counts as live only if it has been so all the while.
	after, _, err := ws.copies.Standings(parts, false)
	for i, answer := range after {
		if own[i] != nil && !meta.IsLive(answer) {
			answer.Watch, before[i] = before[i].Watch, answer
		}
	}
	return before, err
}

// meetingAny returns the watches that meet one of some copies, of which any may be nil.
func meetingAny(watches []*protocol.Watch, own []*copies.Copy) []*protocol.Watch {
	var zones []region.Fence
	for _, c := range own {
		if c != nil {
			zones = append(zones, region.NewFence(c.Shard.Region.Cuts))
		}
	}
	return slices.DeleteFunc(slices.Clone(watches), func(w *protocol.Watch) bool {
		boxes := BoxesOf(w.GetBoxes())
		return !slices.ContainsFunc(zones, func(zone region.Fence) bool { return meet(boxes, zone) })
	})
}

// awaitWrites waits for the writes that have listed a key of some watches in a copy.
func (ws *Watches) awaitWrites(ctx context.Context, c *copies.Copy, watches []*protocol.Watch, deadline time.Time, answer *protocol.Answer) {
	var wanted Index
	for _, w := range watches {
		wanted.Add(w.GetId(), BoxesOf(w.GetBoxes()))
	}
	earlier := ws.copies.Intents.Listing(c.Shard.Id, func(key []byte) (holds bool) {
		wanted.Each(key, func(uint64) { holds = true })
		return holds
	})
	if !ws.copies.Intents.AwaitEnd(ctx, earlier, deadline) {
		answer.Refused, answer.Blocked = true, true
	}
}

// tell answers one part of a call that asks about watches.
func (ws *Watches) tell(c *copies.Copy, part *protocol.Part, call *protocol.WatchCall, room int) (*protocol.WatchAnswer, error) {
	told := &protocol.WatchAnswer{}
	switch call.GetKind() {
	case protocol.WatchCall_KIND_LIST:
		if len(part.Entries) > 0 {
			return ws.Holding(c, part.Entries), nil
		}
		told.Ids = ws.meeting(region.NewFence(c.Shard.Region.Cuts, part.Cuts))
	case protocol.WatchCall_KIND_FETCH:
		for _, id := range call.Ids {
			w, err := ws.Get(id)
			if err != nil || room < 0 {
				return told, err
			}
			if w != nil {
				told.Watches, room = append(told.Watches, w), room-proto.Size(w)
			}
		}
	case protocol.WatchCall_KIND_COUNT:
		ws.mu.RLock()
		defer ws.mu.RUnlock()
		told.Counts = make([]uint32, len(call.Watches))
		for i, w := range call.Watches {
			if boxes := BoxesOf(w.GetBoxes()); len(boxes) > 0 {
				told.Counts[i] = uint32(ws.index.Crowd(&boxes[0]))
			}
		}
	default:
		return nil, nil
	}
	return told, nil
}
