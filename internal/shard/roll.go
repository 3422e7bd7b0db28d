package shard

import (
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

// A node that starts calls the roll before it serves or calls for anything else: each member
// answers with the age at which it has seen the store, or says that the store was declared lost.
// If none objects, it tells them of its new run, after which they turn away any twin that still runs.
// A member that is out of reach then is called once it comes alive.
const (
	// rollTime bounds the wait for members that neither answer nor refuse.
	rollTime = 2 * time.Second
	// copiedRollTime is the wait of a copied store for any member at all. Its backup may know none
	// of today's, so this is longer than members take to dial a node that is down.
	copiedRollTime = 10 * time.Second
	// The pauses are the least between two rounds of calls, during the roll call and after it.
	rollPause, laterRollPause = 2 * time.Millisecond, 250 * time.Millisecond
	// recallPause is that before a living member that failed to answer is called again.
	recallPause = 250 * time.Millisecond
	// maxRollCalls bounds the calls under way.
	maxRollCalls = 64
)

// roll is who has been called.
type roll struct {
	// telling is set once the members have been asked, and passed once they have been told.
	telling, passed atomic.Bool
	bell            run.Bell

	mu sync.Mutex
	// calls are by the member's store.
	calls    map[uint64]*rollCall
	underWay int
}

type rollCall struct {
	// told is set if the call told of this run.
	underWay, answered, told bool
	ended                    time.Time
}

func isRollCall(req *protocol.Request) bool { return req.GetProbe() != nil && len(req.Parts) == 0 }

// AwaitRollCall returns once the members in reach have had their say on this node's store. It fails if that is Unfit.
func (n *Node) AwaitRollCall(ctx context.Context) error {
	for !n.roll.passed.Load() && n.Fitness() == nil {
		if err := run.Sleep(ctx, n.Runtime, rollPause); err != nil {
			return err
		}
		if err := n.life.Err(); err != nil {
			return err
		}
	}
	return n.Fitness()
}

// clearedFor returns nil once the store may be used for a request.
func (n *Node) clearedFor(ctx context.Context, req *protocol.Request) error {
	if isRollCall(req) {
		return n.Fitness()
	}
	return n.AwaitRollCall(ctx)
}

// MembersChanged has the members that have come alive called. It does not block.
func (n *Node) MembersChanged() { n.roll.bell.Ring() }

// firstRoll returns when the roll call is over, however it went.
func (n *Node) firstRoll() {
	heard := n.callRollUntil(func(answered, awaited int, waited time.Duration) bool {
		return (awaited == 0 || waited > rollTime) && (answered > 0 || !n.Copied || waited > copiedRollTime)
	})
	n.roll.telling.Store(true)
	n.callRollUntil(func(answered, awaited int, waited time.Duration) bool {
		return answered >= heard || awaited == 0 || waited > rollTime
	})
	n.roll.passed.Store(true)
}

// callRollUntil returns how many members have answered.
func (n *Node) callRollUntil(enough func(answered, awaited int, waited time.Duration) bool) int {
	for began := n.Runtime.Now(); n.life.Err() == nil && n.Fitness() == nil; {
		answered, awaited := n.callRoll()
		if enough(answered, awaited, n.Runtime.Now().Sub(began).Abs()) {
			return answered
		}
		_ = n.roll.bell.Wait(n.life, recallPause) // the loop checks the context
	}
	return 0
}

func (n *Node) rollLoop() {
	for n.Fitness() == nil {
		pause := time.Hour
		if _, awaited := n.callRoll(); awaited > 0 {
			pause = time.Second
		}
		if run.Sleep(n.life, n.Runtime, laterRollPause) != nil {
			return
		}
		n.logTrouble("saving the ages of other stores", n.saveSightings())
		if n.roll.bell.Wait(n.life, pause) != nil {
			return
		}
	}
}

// callRoll starts the calls that are due. It counts the members that have answered, and those that still may.
func (n *Node) callRoll() (answered, awaited int) {
	r, members, now := &n.roll, n.Roster.Members(), n.Runtime.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	first, telling, alive := !r.passed.Load(), r.telling.Load(), map[uint64]bool{}
	for _, m := range members {
		if m.Peer == n.Peer || !m.Role.Serves() {
			continue
		}
		alive[m.Incarnation] = m.Alive
		c := r.calls[m.Incarnation]
		switch {
		case c != nil && c.answered && c.told == telling:
			answered++
		case c != nil && c.underWay:
			awaited++
		// A node that has just started cannot tell yet who is alive.
		case m.Alive || first && (c == nil || c.answered):
			if awaited++; r.underWay < maxRollCalls && (c == nil || c.answered || now.Sub(c.ended).Abs() >= recallPause) {
				n.startRollCall(m, telling)
			}
		}
	}
	if !first {
		maps.DeleteFunc(r.calls, func(store uint64, c *rollCall) bool { return !alive[store] && !c.underWay })
	}
	return answered, awaited
}

// startRollCall needs the roll's lock.
func (n *Node) startRollCall(m member.Member, telling bool) {
	r, c := &n.roll, &rollCall{underWay: true}
	r.calls[m.Incarnation] = c
	r.underWay++
	n.Runtime.Go(func() {
		op := probeOp(false).Op
		resp, err := n.Call(n.life, m.Peer, &protocol.Request{Incarnation: m.Incarnation, Op: op})
		if seen := resp.GetSeen(); telling && seen != nil && seen.Run != n.boot {
			_, err = n.Call(n.life, m.Peer, &protocol.Request{Incarnation: m.Incarnation, Op: op, Owned: seen})
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.underWay--
		*c = rollCall{answered: err == nil, told: telling, ended: n.Runtime.Now()}
		r.bell.Ring()
	})
}
