package shard

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/golang/snappy"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	maxWeight = 1 << 60
	// entryOverhead is what a table spends on an entry, beyond its packed and compressed bytes.
	entryOverhead = 6
	// roomPatience is how long a put waits for a holder without room to hand its shards to members that have some.
	roomPatience = 30 * time.Second
	roomPause    = 250 * time.Millisecond
	// For allowanceLife after a holder has said what room it has, small writes may use an allowanceShare-th of it unasked.
	allowanceLife  = time.Second
	allowanceShare = 256
)

// weight is what a write will add to the holders' disks. It is kept only in a swarm in which some member has a limit.
type weight struct {
	// byShard is by the shards as they were when each chunk was weighed, and places finds them.
	byShard []shardWeight
	places  map[uint64]int
	// needsRoom is false for a write that only deletes, which must work on a full disk.
	needsRoom bool
}

type shardWeight struct {
	shard *protocol.Shard
	bytes int64
}

// claim is the room that a write needs at one holder.
type claim struct {
	holder *protocol.Holder
	bytes  int64
	// copies is the number of holders of a shard that the write goes to there.
	copies int
	// declined is set if the holder has only so much room.
	declined bool
	room     uint64
}

type allowance struct {
	bytes int64
	given time.Time
}

// limitedMembers returns the living members that have a limit on disk use.
func (n *Node) limitedMembers() (peers []string) {
	for _, m := range n.Roster.Members() {
		if m.Peer == n.Peer && n.Disk.Limit > 0 || m.Peer != n.Peer && m.Alive && m.Load.GetLimited() {
			peers = append(peers, m.Peer)
		}
	}
	return peers
}

// weigh adds chunks to the write's weight, and if logged is set, also their place in the log.
func (w *Write) weigh(ctx context.Context, chunks [][]byte, logged bool) error {
	n, e := w.n, borrowEntries()
	defer e.giveBack()
	var scratch []byte
	// The chunks that have been logged are part of their holders' disk use by now.
	for i, part := range w.weight.byShard {
		if Space(part.shard) == LogSpace {
			w.weight.byShard[i].bytes = 0
		}
	}
	for _, chunk := range chunks {
		e.reset()
		if err := n.Expand(chunk, 0, e); err != nil {
			return err
		}
		if logged {
			e.Add(w.key.chunk(0), chunk, true)
		}
		parcels, err := n.address(ctx, e, 0)
		if err != nil {
			return err
		}
		for _, p := range parcels {
			scratch = snappy.Encode(scratch[:cap(scratch)], p.entries)
			bytes := int64(len(scratch))
			for u := store.Unpack(p.entries); u.Next(); bytes += entryOverhead {
				w.weight.needsRoom = w.weight.needsRoom || u.Version.Live() && u.Key[0] == n.Witness
			}
			w.weight.add(p.shard, bytes)
		}
	}
	return nil
}

func (w *weight) add(s *protocol.Shard, bytes int64) {
	if _, known := w.places[s.Id]; !known {
		if w.places == nil {
			w.places = map[uint64]int{}
		}
		w.places[s.Id], w.byShard = len(w.byShard), append(w.byShard, shardWeight{shard: s})
	}
	w.byShard[w.places[s.Id]].bytes += bytes
}

// reserve weighs some more of the write's chunks, and has its holders keep room for all so far.
func (w *Write) reserve(ctx context.Context, chunks [][]byte, logged bool) error {
	n := w.n
	limited := n.limitedMembers()
	if len(limited) == 0 {
		return nil
	}
	if err := w.weigh(ctx, chunks, logged); err != nil || !w.weight.needsRoom {
		return err
	}
	// A small write has just heard from its shards. Those of a large one may have moved since they were cached.
	survey := len(chunks) == 0 || logged
	for began := n.Runtime.Now(); ; survey = true {
		claims, err := w.claims(ctx, limited, survey)
		if err != nil {
			return err
		}
		run.Each(n.Runtime, len(claims), maxAsked, func(i int) { w.claim(ctx, claims[i]) })
		declined := slices.DeleteFunc(claims, func(c *claim) bool { return !c.declined })
		if len(declined) == 0 {
			return ctx.Err()
		}
		if !n.othersHaveRoom(declined) || !run.Within(n.Runtime, began, roomPatience) {
			return noRoom(declined)
		}
		if err := run.Sleep(ctx, n.Runtime, roomPause); err != nil {
			return err
		}
	}
}

// claims shares the weight out among the limited holders of the shards that have its keys now.
func (w *Write) claims(ctx context.Context, limited []string, survey bool) (claims []*claim, err error) {
	sets := make([]region.Set, len(w.weight.byShard))
	for i, part := range w.weight.byShard {
		sets[i] = region.Of(part.shard.Region)
	}
	if survey {
		if _, err := w.n.Survey(ctx, sets...); err != nil {
			return nil, err
		}
	}
	byStore := map[uint64]*claim{}
	for i, part := range w.weight.byShard {
		cover, err := w.n.Cover(ctx, sets[i], nil)
		if err != nil {
			return nil, err
		}
		for _, s := range cover {
			for _, h := range s.Holders {
				if _, isLimited := slices.BinarySearch(limited, h.Peer); !isLimited {
					continue
				}
				if byStore[h.Incarnation] == nil {
					byStore[h.Incarnation] = &claim{holder: h, copies: len(s.Holders)}
					claims = append(claims, byStore[h.Incarnation])
				}
				byStore[h.Incarnation].bytes += part.bytes / int64(len(cover))
			}
		}
	}
	return claims, nil
}

// claim passes over a holder that does not answer, as the write itself does.
func (w *Write) claim(ctx context.Context, c *claim) {
	n := w.n
	if w.record.Logged == 0 && n.spendAllowance(c) {
		return
	}
	resp, err := n.Call(ctx, c.holder.Peer, &protocol.Request{
		Incarnation: c.holder.Incarnation,
		Op:          &protocol.Request_Reserve{Reserve: &protocol.Reserve{Write: w.key, Bytes: uint64(c.bytes)}},
	})
	if err != nil {
		return
	}
	c.declined, c.room = !resp.Yes, min(resp.Room, maxWeight)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.allowances[c.holder.Peer] = allowance{int64(c.room / allowanceShare), n.Runtime.Now()}
}

func (n *Node) spendAllowance(c *claim) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	left := n.allowances[c.holder.Peer]
	if left.bytes -= c.bytes; left.bytes < 0 || !run.Within(n.Runtime, left.given, allowanceLife) {
		return false
	}
	n.allowances[c.holder.Peer] = left
	return true
}

// othersHaveRoom reports whether the shards could do without the holders that have declined.
func (n *Node) othersHaveRoom(declined []*claim) bool {
	roomy := slices.DeleteFunc(slices.Clone(n.Roster.Members()), func(m member.Member) bool {
		return !m.Alive || m.Role != member.Storage || m.Full || slices.ContainsFunc(declined, func(c *claim) bool { return c.holder.Peer == m.Peer })
	})
	return !slices.ContainsFunc(declined, func(c *claim) bool { return c.copies > len(roomy) })
}

func noRoom(declined []*claim) error {
	var needs []string
	for _, c := range declined {
		needs = append(needs, fmt.Sprintf("%s has %s left, and the write needs at least %s there", c.holder.Peer, mebibytes(int64(c.room)), mebibytes(c.bytes)))
	}
	return fmt.Errorf("%w (%s); raise --disk-limit there, add a storage member, or delete data", fault.ErrNoRoom, strings.Join(needs, "; "))
}

func mebibytes(bytes int64) string { return fmt.Sprintf("%.3g MiB", float64(bytes)/(1<<20)) }
