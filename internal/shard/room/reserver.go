package room

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	maxWeight = 1 << 60
	// entryOverhead is what a table spends on an entry, beyond its packed and compressed bytes.
	entryOverhead = 6
	// roomPatience is how long a put waits for a holder without room to hand its shards to members that have some.
	roomPatience = 30 * time.Second
	// yieldPatience is how long it waits for that holder's history to give way.
	yieldPatience = 3 * time.Minute
	roomPause     = 250 * time.Millisecond
	// For allowanceLife after a holder has said what room it has, small writes may use an allowanceShare-th of it unasked.
	allowanceLife  = time.Second
	allowanceShare = 256
)

// Reserver gets room for the writes that one node coordinates. It is safe for concurrent use.
type Reserver struct {
	*local.Env
	calls   *quorum.Client
	router  *route.Router
	sender  *deliver.Sender
	disk    Disk
	witness byte

	// mu guards allowances, which are by the holder's peer.
	mu         sync.Mutex
	allowances map[string]allowance
}

// NewReserver returns a Reserver. disk is this node's own, and witness a space in which every change has an entry.
func NewReserver(
	env *local.Env, calls *quorum.Client, router *route.Router, sender *deliver.Sender,
	disk Disk, witness byte,
) *Reserver {
	return &Reserver{
		Env: env, calls: calls, router: router, sender: sender, disk: disk, witness: witness,
		allowances: map[string]allowance{},
	}
}

// AnyLimit reports whether some living member has a limit on disk use. If none has, writes need not be weighed.
func (rs *Reserver) AnyLimit() bool { return len(rs.limitedMembers()) > 0 }

// NewNeed returns the need of a write that has not been weighed.
func (rs *Reserver) NewNeed() *Need { return &Need{reserver: rs} }

// claim is the room that a write needs at one holder.
type claim struct {
	holder *protocol.Holder
	bytes  int64
	// copies is the number of holders of a shard that the write goes to there.
	copies int
	// declined is set if the holder has only so much room, and yielding if its history will give way.
	declined, yielding bool
	room               uint64
}

type allowance struct {
	bytes int64
	given time.Time
}

// limitedMembers returns the living members that have a limit on disk use.
func (rs *Reserver) limitedMembers() (peers []string) {
	for _, m := range rs.Roster.Members() {
		if m.Peer == rs.Peer && rs.disk.Limit > 0 || m.Peer != rs.Peer && m.Alive && m.Load.GetLimited() {
			peers = append(peers, m.Peer)
		}
	}
	return peers
}

// claimAt passes over a holder that does not answer, as the write itself does.
func (rs *Reserver) claimAt(ctx context.Context, key logkey.Key, small bool, c *claim) {
	if small && rs.spendAllowance(c) {
		return
	}
	resp, err := rs.calls.Call(ctx, c.holder.Peer, &protocol.Request{
		Incarnation: c.holder.Incarnation,
		Op:          &protocol.Request_Reserve{Reserve: &protocol.Reserve{Write: key, Bytes: uint64(c.bytes)}},
	})
	if err != nil {
		return
	}
	c.declined, c.yielding, c.room = !resp.Yes, resp.Yielding, min(resp.Room, maxWeight)
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.allowances[c.holder.Peer] = allowance{int64(c.room / allowanceShare), rs.Runtime.Now()}
}

func (rs *Reserver) spendAllowance(c *claim) bool {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	left := rs.allowances[c.holder.Peer]
	left.bytes -= c.bytes
	if left.bytes < 0 || !run.Within(rs.Runtime, left.given, allowanceLife) {
		return false
	}
	rs.allowances[c.holder.Peer] = left
	return true
}

// othersHaveRoom reports whether the shards could do without the holders that have declined.
func (rs *Reserver) othersHaveRoom(declined []*claim) bool {
	roomy := slices.DeleteFunc(slices.Clone(rs.Roster.Members()), func(m member.Member) bool {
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
