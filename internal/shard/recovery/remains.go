package recovery

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/pull"
	"github.com/triplemesh/triplemesh/internal/shard/record"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Remains lists what a member has set aside.
func (rc *Recoverer) Remains(ctx context.Context, of *protocol.Holder) ([]*protocol.Remains, error) {
	req := recoveryOp(&protocol.Recovery{Remains: true})
	req.Incarnation = of.Incarnation
	resp, err := rc.calls.Call(ctx, of.Peer, req)
	if err == nil && resp.Inventory == nil {
		err = ErrNoRemains
	}
	return resp.GetInventory().GetRemains(), err
}

// ErrNoRemains means that a member can neither list remains nor merge them.
var ErrNoRemains = errors.New("it runs a program that cannot take in set-aside stores")

// Spend tells the keeper of some remains that they have been taken in. A later recovery could only bring back from them what has been deleted since.
func (rc *Recoverer) Spend(ctx context.Context, r *protocol.Remains) error {
	_, err := rc.calls.Call(ctx, r.Keeper.GetPeer(), recoveryOp(&protocol.Recovery{Spent: []string{r.Name}}))
	return err
}

func (rc *Recoverer) spendOwn(spent []string) error {
	if len(spent) == 0 {
		return nil
	}
	names, err := rc.shelf.Names()
	for _, name := range names {
		if slices.Contains(spent, name) {
			err = errors.Join(err, rc.shelf.Spend(name))
		}
	}
	return err
}

func (rc *Recoverer) listRemains() (*protocol.Inventory, error) {
	list := &protocol.Inventory{}
	names, err := rc.shelf.Names()
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		remains, err := rc.describeRemains(name)
		if err != nil {
			return nil, fmt.Errorf("its set-aside store %s cannot be read; move that folder away to go on without it: %w", name, err)
		}
		list.Remains = append(list.Remains, remains)
	}
	return list, nil
}

func (rc *Recoverer) describeRemains(name string) (*protocol.Remains, error) {
	s, unreadable, err := rc.shelf.Open(name)
	remains := &protocol.Remains{Keeper: rc.Self, Name: name, Unreadable: unreadable}
	if err != nil || len(unreadable) > 0 {
		return remains, err
	}
	records, err := s.Records(copies.Records)
	for _, r := range records {
		var saved protocol.Copy
		if err := record.Unmarshal(r, &saved); err != nil {
			return nil, err
		}
		if saved.Ready && meta.Valid(saved.Shard) {
			remains.Complete = append(remains.Complete, Completeness(saved.Shard, saved.Floor))
		}
	}
	return remains, err
}

// ServeRemains answers a Fetch with no floor, so that what the remains lack deletes nothing.
func (rc *Recoverer) ServeRemains(parts []*protocol.Part, name string) ([]*protocol.Answer, error) {
	if len(parts) != 1 {
		return nil, meta.ErrOnePart
	}
	part := parts[0]
	names, err := rc.shelf.Names()
	if err != nil || !slices.Contains(names, name) {
		return []*protocol.Answer{{Standing: meta.Dropped}}, err
	}
	spans, ok := region.FromWire(part.GetSpans())
	if !ok || len(spans) > 0 && (len(spans[0].Lo) == 0 || spans[0].Lo[0] == 0) {
		return nil, copies.ErrBadSpans
	}
	s, _, err := rc.shelf.Open(name)
	if err != nil {
		return nil, err
	}
	view, err := s.View()
	if err != nil {
		return nil, err
	}
	answer := &protocol.Answer{Standing: meta.Sealed}
	err = pull.FillPage(answer, view, region.Set{Spans: spans, Cuts: part.Cuts}, 0)
	return []*protocol.Answer{answer}, errors.Join(err, view.Close())
}

// mergeRemains adds to a forced shard what the set-aside stores have of it. An entry below the floor of
// a surviving copy, or of later remains, is left out: if it has not been deleted, it comes from there.
func (rc *Recoverer) mergeRemains(ctx context.Context, c *copies.Copy, all []*protocol.Remains, survivors []*protocol.Remains_Complete) error {
	var complete []*protocol.Remains_Complete
	for _, remains := range all {
		complete = append(complete, remains.Complete...)
	}
	surviving, highest := FloorsIn(c.Shard.Region, survivors), FloorsIn(c.Shard.Region, complete)
	for i, remains := range all {
		own := FloorsIn(c.Shard.Region, remains.Complete)
		err := rc.pullRemains(ctx, c, remains, func(e store.Entry) bool {
			floor := highest.At(e.Key)
			if floor == own.At(e.Key) {
				floor = 0
			}
			return !copies.BelowFloor(e, max(floor, surviving.At(e.Key)))
		})
		if errors.Is(err, copies.ErrNoCopy) || err != nil && rc.guard.IsLost(remains.Keeper.GetIncarnation()) {
			// What was left out of the others for the sake of these is wanted after all.
			return rc.mergeRemains(ctx, c, slices.Delete(slices.Clone(all), i, i+1), survivors)
		} else if err != nil {
			return err
		}
	}
	// The log's floor tells the relics of finished writes from those that still need delivering.
	for _, of := range highest {
		rc.table.Inherit(c, copies.Marks{Collectable: of.floor})
	}
	return nil
}

// pullRemains returns ErrNoCopy for remains that have been moved away meanwhile.
func (rc *Recoverer) pullRemains(ctx context.Context, c *copies.Copy, from *protocol.Remains, wanted func(store.Entry) bool) error {
	for set := region.Of(c.Shard.Region); len(set.Spans) > 0; {
		resp, err := rc.calls.Call(ctx, from.Keeper.GetPeer(), &protocol.Request{
			Incarnation: from.Keeper.GetIncarnation(),
			Parts:       []*protocol.Part{{Spans: set.Spans.Wire(), Cuts: set.Cuts}},
			Op:          &protocol.Request_Fetch{Fetch: &protocol.Fetch{Remains: from.Name}},
		})
		if err != nil {
			return err
		}
		page := resp.Answers[0]
		if page.Standing != meta.Sealed {
			return copies.ErrNoCopy
		}
		entries, err := batch.Sift(page.Output, wanted)
		if err == nil {
			err = rc.table.MergePage(c, copies.Page{Answer: &protocol.Answer{Output: entries}, Clock: max(resp.Clock, highestStamp(entries))})
		}
		if err != nil || len(page.Resume) == 0 {
			return err
		}
		set.Spans = set.Spans.From(page.Resume)
	}
	return nil
}

// highestStamp stands in for the clock of a set-aside store, whose record of it may be lost.
func highestStamp(packed []byte) (highest uint64) {
	for u := store.Unpack(packed); u.Next(); {
		highest = max(highest, u.Version.Stamp()&^logkey.ClosedBit)
	}
	return highest
}
