package shard

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Shelf holds a node's remains: the stores that it has set aside as rolled back or damaged.
// They never vote. But where a shard has lost its majority, they may have the only copy of an entry.
type Shelf interface {
	// Names lists them, in order.
	Names() ([]string, error)
	// Open returns one, which stays the Shelf's, and the files of which it lacks some part.
	Open(name string) (s *store.Store, unreadable []string, err error)
	// Spend takes one off the list for good.
	Spend(name string) error
}

// Remains lists what a member has set aside.
func (n *Node) Remains(ctx context.Context, of *protocol.Holder) ([]*protocol.Remains, error) {
	req := recoveryOp(&protocol.Recovery{Remains: true})
	req.Incarnation = of.Incarnation
	resp, err := n.Call(ctx, of.Peer, req)
	if err == nil && resp.Inventory == nil {
		err = ErrNoRemains
	}
	return resp.GetInventory().GetRemains(), err
}

// ErrNoRemains means that a member can neither list remains nor merge them.
var ErrNoRemains = errors.New("it runs a program that cannot take in set-aside stores")

// Spend tells the keeper of some remains that they have been taken in. A later recovery could only bring back from them what has been deleted since.
func (n *Node) Spend(ctx context.Context, r *protocol.Remains) error {
	_, err := n.Call(ctx, r.Keeper.GetPeer(), recoveryOp(&protocol.Recovery{Spent: []string{r.Name}}))
	return err
}

func (n *Node) spend(spent []string) error {
	if len(spent) == 0 {
		return nil
	}
	names, err := n.Shelf.Names()
	for _, name := range names {
		if slices.Contains(spent, name) {
			err = errors.Join(err, n.Shelf.Spend(name))
		}
	}
	return err
}

func (n *Node) listRemains() (*protocol.Inventory, error) {
	list := &protocol.Inventory{}
	names, err := n.Shelf.Names()
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		remains, err := n.describeRemains(name)
		if err != nil {
			return nil, fmt.Errorf("its set-aside store %s cannot be read; move that folder away to go on without it: %w", name, err)
		}
		list.Remains = append(list.Remains, remains)
	}
	return list, nil
}

func (n *Node) describeRemains(name string) (*protocol.Remains, error) {
	s, unreadable, err := n.Shelf.Open(name)
	remains := &protocol.Remains{Keeper: n.self, Name: name, Unreadable: unreadable}
	if err != nil || len(unreadable) > 0 {
		return remains, err
	}
	records, err := s.Records(copyRecords)
	for _, r := range records {
		var saved protocol.Copy
		if err := unmarshalRecord(r, &saved); err != nil {
			return nil, err
		}
		if saved.Ready && Valid(saved.Shard) {
			remains.Complete = append(remains.Complete, Completeness(saved.Shard, saved.Floor))
		}
	}
	return remains, err
}

// Completeness returns what a copy that is or was live vouches for. After a forced decision
// it may lack entries of any age, until `recover` has refilled it, so it vouches for none.
func Completeness(s *protocol.Shard, floor uint64) *protocol.Remains_Complete {
	if EverForced(s) {
		floor = 0
	}
	return &protocol.Remains_Complete{Region: s.Region, Floor: floor}
}

// serveRemains answers a Fetch with no floor, so that what the remains lack deletes nothing.
func (n *Node) serveRemains(part *protocol.Part, name string) ([]*protocol.Answer, error) {
	names, err := n.Shelf.Names()
	if err != nil || !slices.Contains(names, name) {
		return []*protocol.Answer{{Standing: dropped}}, err
	}
	spans, ok := region.FromWire(part.GetSpans())
	if !ok || len(spans) > 0 && (len(spans[0].Lo) == 0 || spans[0].Lo[0] == 0) {
		return nil, errBadSpans
	}
	s, _, err := n.Shelf.Open(name)
	if err != nil {
		return nil, err
	}
	view, err := s.View()
	if err != nil {
		return nil, err
	}
	answer := &protocol.Answer{Standing: sealed}
	err = fillPage(answer, view, region.Set{Spans: spans, Cuts: part.Cuts}, 0)
	return []*protocol.Answer{answer}, errors.Join(err, view.Close())
}

// Floors tells, for any key, the highest stamp below which some copy has had every write.
type Floors []floorOf

type floorOf struct {
	span  region.Span
	fence region.Fence
	floor uint64
}

// FloorsIn returns the floors of the regions that overlap one.
func FloorsIn(r *protocol.Region, complete []*protocol.Remains_Complete) (floors Floors) {
	for _, c := range complete {
		if c.GetFloor() > 0 && region.Valid(c.Region) && region.Overlap(c.Region, r) {
			floors = append(floors, floorOf{region.SpanOf(c.Region), region.NewFence(c.Region.Cuts), c.Floor})
		}
	}
	return floors
}

// At returns 0 if no region has the key.
func (f Floors) At(key []byte) (floor uint64) {
	for _, of := range f {
		if of.floor > floor && of.span.Contains(key) && of.fence.Admits(key) {
			floor = of.floor
		}
	}
	return floor
}

// mergeRemains adds to a forced shard what the set-aside stores have of it. An entry below the floor of
// a surviving copy, or of later remains, is left out: if it has not been deleted, it comes from there.
func (n *Node) mergeRemains(ctx context.Context, c *held, all []*protocol.Remains, survivors []*protocol.Remains_Complete) error {
	var complete []*protocol.Remains_Complete
	for _, remains := range all {
		complete = append(complete, remains.Complete...)
	}
	surviving, highest := FloorsIn(c.shard.Region, survivors), FloorsIn(c.shard.Region, complete)
	for i, remains := range all {
		own := FloorsIn(c.shard.Region, remains.Complete)
		err := n.pullRemains(ctx, c, remains, func(e store.Entry) bool {
			floor := highest.At(e.Key)
			if floor == own.At(e.Key) {
				floor = 0
			}
			return !belowFloor(e, max(floor, surviving.At(e.Key)))
		})
		if errors.Is(err, errNoCopy) || err != nil && n.IsLost(remains.Keeper.GetIncarnation()) {
			// What was left out of the others for the sake of these is wanted after all.
			return n.mergeRemains(ctx, c, slices.Delete(slices.Clone(all), i, i+1), survivors)
		} else if err != nil {
			return err
		}
	}
	// The log's floor tells the relics of finished writes from those that still need delivering.
	for _, of := range highest {
		n.inherit(c, &protocol.Answer{Floor: of.floor})
	}
	return nil
}

// pullRemains returns errNoCopy for remains that have been moved away meanwhile.
func (n *Node) pullRemains(ctx context.Context, c *held, from *protocol.Remains, wanted func(store.Entry) bool) error {
	for set := region.Of(c.shard.Region); len(set.Spans) > 0; {
		resp, err := n.Call(ctx, from.Keeper.GetPeer(), &protocol.Request{
			Incarnation: from.Keeper.GetIncarnation(),
			Parts:       []*protocol.Part{{Spans: set.Spans.Wire(), Cuts: set.Cuts}},
			Op:          &protocol.Request_Fetch{Fetch: &protocol.Fetch{Remains: from.Name}},
		})
		if err != nil {
			return err
		}
		page := resp.Answers[0]
		if page.Standing != sealed {
			return errNoCopy
		}
		entries, err := sift(page.Output, wanted)
		if err == nil {
			err = n.mergePulled(c, pulled{Answer: &protocol.Answer{Output: entries}, clock: resp.Clock})
		}
		if err != nil || len(page.Resume) == 0 {
			return err
		}
		set.Spans = set.Spans.From(page.Resume)
	}
	return nil
}
