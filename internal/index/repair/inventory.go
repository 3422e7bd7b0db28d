package repair

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

const maxAsked = 16

// inventory is what the living members hold.
type inventory struct {
	// present are the incarnations of the stores that answered.
	present map[uint64]bool
	// storage are those of them that may take shards.
	storage []*protocol.Holder
	// shards are those with a copy left, and byID finds them.
	shards []*survivor
	byID   map[uint64]*survivor
	// remains are the members' set-aside stores. They are listed only once a shard must be forced.
	remains []*protocol.Remains
	// forcing are the IDs of forced shards that are not live yet.
	forcing map[uint64]bool
}

// survivor is a shard with a copy at some living member.
type survivor struct {
	*protocol.Shard
	// ready are the holders whose copies are, or were, live.
	ready []*protocol.Holder
	// floors are theirs.
	floors     []uint64
	liveVoters int
	motions    []*protocol.Motion
}

func holdsShards(m member.Member) bool {
	return m.Role == member.Storage || m.Role == member.Leaving || m.Load.GetDhtShards()+m.Load.GetCanZones() > 0
}

// takeInventory also teaches this node's maps every shard that it finds.
func (r *Repairer) takeInventory(ctx context.Context) (*inventory, error) {
	members := slices.DeleteFunc(r.Shards.Roster.Members(), func(m member.Member) bool { return !m.Alive || !r.Shards.Believes(m.Peer) })
	lists, errs := make([]*protocol.Inventory, len(members)), make([]error, len(members))
	run.Each(r.Shards.Runtime, len(members), maxAsked, func(i int) {
		lists[i], errs[i] = r.Shards.Inventory(ctx, &protocol.Holder{Peer: members[i].Peer, Incarnation: members[i].Incarnation})
	})
	inv := &inventory{present: map[uint64]bool{}, byID: map[uint64]*survivor{}, forcing: map[uint64]bool{}}
	for i, m := range members {
		if errs[i] != nil && holdsShards(m) {
			return nil, fmt.Errorf("%w: %s seems alive but does not list its shards (%w); try again", fault.ErrUnavailable, m.Peer, errs[i])
		} else if errs[i] != nil {
			continue
		}
		holder := &protocol.Holder{Peer: m.Peer, Incarnation: m.Incarnation}
		inv.present[m.Incarnation] = true
		if m.Role == member.Storage {
			inv.storage = append(inv.storage, holder)
		}
		inv.add(holder, lists[i])
	}
	return inv, nil
}

func (inv *inventory) add(holder *protocol.Holder, list *protocol.Inventory) {
	forced := map[uint64]bool{}
	for _, d := range list.Decisions {
		for _, s := range d.Successors {
			forced[s.GetId()] = d.Forced != 0
		}
	}
	for _, item := range list.Items {
		if !shard.Valid(item.Shard) {
			continue
		}
		s := inv.byID[item.Shard.Id]
		if s == nil {
			s = &survivor{Shard: item.Shard}
			inv.byID[s.Id], inv.shards = s, append(inv.shards, s)
		}
		if item.Standing == protocol.Standing_STANDING_PENDING {
			inv.forcing[s.Id] = forced[s.Id]
			continue
		}
		s.ready, s.floors = append(s.ready, holder), append(s.floors, item.Floor)
		if item.Standing == protocol.Standing_STANDING_LIVE && shard.HolderIndex(s.Shard, holder) < len(shard.Voters(s.Shard)) {
			s.liveVoters++
		}
		if item.Motion != nil {
			s.motions = append(s.motions, item.Motion)
		}
	}
}

// outvoted reports whether most of a shard's voters are missing.
func (inv *inventory) outvoted(s *protocol.Shard) bool {
	voters, present := shard.Voters(s), 0
	for _, h := range voters {
		if inv.present[h.Incarnation] {
			present++
		}
	}
	return 2*present <= len(voters)
}

// doomed reports whether a shard is outvoted, or has begun a vote that would tie it to one that is.
func (inv *inventory) doomed(s *protocol.Shard) bool {
	tied := []*protocol.Shard{s}
	if held := inv.byID[s.Id]; held != nil {
		for _, m := range held.motions {
			tied = slices.Concat(tied, m.GetDecision().GetPredecessors(), m.GetDecision().GetSuccessors())
			if m.GetFollow() != nil {
				tied = append(tied, m.GetFollow())
			}
		}
	}
	return slices.ContainsFunc(tied, inv.outvoted)
}

func (inv *inventory) serves(s *protocol.Shard) bool {
	held := inv.byID[s.Id]
	return held != nil && 2*held.liveVoters > len(shard.Voters(s))
}

// absentee is a store that has not answered and is not yet declared lost.
type absentee struct {
	*protocol.Holder
	silent time.Duration
	wiped  bool
}

func (r *Repairer) absentees(inv *inventory) (absent []absentee) {
	members := r.Shards.Roster.Members()
	seen := map[uint64]bool{}
	consider := func(h *protocol.Holder) {
		if inv.present[h.Incarnation] || seen[h.Incarnation] || r.Shards.IsLost(h.Incarnation) {
			return
		}
		a := absentee{Holder: h, silent: r.now().Sub(r.started)}
		if i := slices.IndexFunc(members, func(m member.Member) bool { return m.Peer == h.Peer }); i >= 0 {
			a.silent, a.wiped = members[i].Silent, members[i].Alive && members[i].Incarnation != h.Incarnation
		}
		seen[h.Incarnation], absent = true, append(absent, a)
	}
	for _, m := range members {
		if holdsShards(m) {
			consider(&protocol.Holder{Peer: m.Peer, Incarnation: m.Incarnation})
		}
	}
	shards, _ := r.known()
	for _, s := range inv.shards {
		shards = append(shards, s.Shard)
	}
	for _, s := range shards {
		for _, h := range s.Holders {
			consider(h)
		}
	}
	return absent
}

// known returns the latest shards that this node knows, in the spaces where they leave no gap.
func (r *Repairer) known() (shards []*protocol.Shard, gaps bool) {
	for _, space := range r.Shards.Spaces() {
		cover, gap := r.Shards.Maps[space].Cover(keyspace.Keys(space))
		shards, gaps = append(shards, cover...), gaps || gap != nil
	}
	return shards, gaps
}
