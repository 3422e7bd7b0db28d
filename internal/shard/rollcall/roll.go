// Package rollcall lets the other members object to a node's store before it serves.
//
// A store cannot tell by itself that it is a backup, or that it has been declared lost. So a node that starts
// calls the roll, in two rounds:
//
//  1. It asks each member in reach, which answers with the age at which it has seen the store, or says that the
//     store was declared lost. Package fitness judges the answers.
//  2. If none objects, it tells them of its new run. From then on they turn away any twin that still runs.
//
// A member that is out of reach then is called once it comes alive. A store whose folder has been copied is on
// probation until every storage member has answered or is gone, since the only one that knows better may start last.
//
// Its invariants: the store makes and serves no other call until both rounds are over, and it tells nobody its
// age during the first, so a twin that is turned away leaves no trace.
package rollcall

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// rollTime bounds the wait for members that neither answer nor refuse.
	rollTime = 2 * time.Second
	// copiedRollTime is the wait of a copied store for any member at all. Its backup may know none
	// of today's, so this is longer than members take to dial a node that is down.
	copiedRollTime = 10 * time.Second
	// laterRollPause is the least time between two rounds of calls after the first roll call.
	laterRollPause = 250 * time.Millisecond
	// recallPause is that before a living member that failed to answer is called again.
	recallPause = 250 * time.Millisecond
	// maxRollCalls bounds the calls under way.
	maxRollCalls = 64
)

// Roll is who has been called. It is safe for concurrent use.
type Roll struct {
	*local.Env
	guard  *fitness.Guard
	calls  *quorum.Client
	copied bool
	// goneAfter returns how long a store on probation waits for a silent member.
	goneAfter func() time.Duration
	bell      run.Bell

	mu sync.Mutex
	// asked is by the member's store.
	asked    map[uint64]*rollCall
	underWay int
	// witnesses are the peers that have answered during the probation.
	witnesses map[string]bool
}

// New returns a Roll. copied says that the store's folder has been copied or moved, so that it waits longer for a member.
// bell is the one that the guard rings when it has ages to save.
func New(
	env *local.Env, guard *fitness.Guard, calls *quorum.Client, copied bool,
	goneAfter func() time.Duration, bell run.Bell,
) *Roll {
	guard.SetProbation(copied)
	return &Roll{
		Env: env, guard: guard, calls: calls, copied: copied, goneAfter: goneAfter, bell: bell,
		asked: map[uint64]*rollCall{}, witnesses: map[string]bool{},
	}
}

type rollCall struct {
	// told is set if the call told of this run.
	underWay, answered, told bool
	ended                    time.Time
}

// MembersChanged has the members that have come alive called. It does not block.
func (r *Roll) MembersChanged() { r.bell.Ring() }

// First returns when the roll call is over, however it went.
func (r *Roll) First() {
	heard := r.callRollUntil(func(answered, awaited int, waited time.Duration) bool {
		return (awaited == 0 || waited > rollTime) && (answered > 0 || !r.copied || waited > copiedRollTime)
	})
	r.guard.StartTelling()
	r.callRollUntil(func(answered, awaited int, waited time.Duration) bool {
		return answered >= heard || awaited == 0 || waited > rollTime
	})
	r.guard.PassRollCall()
}

// callRollUntil returns how many members have answered.
func (r *Roll) callRollUntil(enough func(answered, awaited int, waited time.Duration) bool) int {
	for began := r.Runtime.Now(); r.Life.Err() == nil && r.guard.Fitness() == nil; {
		answered, awaited := r.callRoll()
		if enough(answered, awaited, r.Runtime.Now().Sub(began).Abs()) {
			return answered
		}
		_ = r.bell.Wait(r.Life, recallPause) // the loop checks the context
	}
	return 0
}

// Run calls each member that comes alive, and saves the ages seen of other stores, until the node stops or is unfit.
func (r *Roll) Run() {
	for r.guard.Fitness() == nil {
		pause := time.Hour
		if _, awaited := r.callRoll(); r.reviewProbation() || awaited > 0 {
			pause = time.Second
		}
		if run.Sleep(r.Life, r.Runtime, laterRollPause) != nil {
			return
		}
		r.guard.LogTrouble("saving the ages of other stores", r.guard.SaveSightings())
		if r.bell.Wait(r.Life, pause) != nil {
			return
		}
	}
}

// reviewProbation ends the probation once no storage member is left to wait for, and reports whether it goes on.
func (r *Roll) reviewProbation() bool {
	if !r.guard.OnProbation() {
		return false
	}
	members := r.Roster.Members()
	r.mu.Lock()
	defer r.mu.Unlock()
	waits := slices.ContainsFunc(members, func(m member.Member) bool {
		return m.Peer != r.Peer && m.Role == member.Storage && !r.witnesses[m.Peer] && m.Silent <= r.goneAfter()
	})
	r.guard.SetProbation(waits)
	return waits
}

// callRoll starts the calls that are due. It counts the members that have answered, and those that still may.
func (r *Roll) callRoll() (answered, awaited int) {
	members, now := r.Roster.Members(), r.Runtime.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	first, telling, alive := !r.guard.PassedRollCall(), r.guard.IsTelling(), map[uint64]bool{}
	for _, m := range members {
		if m.Peer == r.Peer || !m.Role.Serves() {
			continue
		}
		alive[m.Incarnation] = m.Alive
		c := r.asked[m.Incarnation]
		switch {
		case c != nil && c.answered && c.told == telling:
			answered++
		case c != nil && c.underWay:
			awaited++
		// A node that has just started cannot tell yet who is alive.
		case m.Alive || first && (c == nil || c.answered):
			awaited++
			if r.underWay < maxRollCalls && (c == nil || c.answered || now.Sub(c.ended).Abs() >= recallPause) {
				r.startRollCall(m, telling)
			}
		}
	}
	if !first {
		maps.DeleteFunc(r.asked, func(store uint64, c *rollCall) bool { return !alive[store] && !c.underWay })
	}
	return answered, awaited
}

// startRollCall needs the roll's lock.
func (r *Roll) startRollCall(m member.Member, telling bool) {
	c := &rollCall{underWay: true}
	r.asked[m.Incarnation] = c
	r.underWay++
	r.Runtime.Go(func() {
		op := quorum.ProbeOp(false).Op
		resp, err := r.calls.Call(r.Life, m.Peer, &protocol.Request{Incarnation: m.Incarnation, Op: op})
		if seen := resp.GetSeen(); telling && seen != nil && seen.Run != r.Boot {
			_, err = r.calls.Call(r.Life, m.Peer, &protocol.Request{Incarnation: m.Incarnation, Op: op, Owned: seen})
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.underWay--
		if err == nil && r.guard.OnProbation() {
			r.witnesses[m.Peer] = true
		}
		*c = rollCall{answered: err == nil, told: telling, ended: r.Runtime.Now()}
		r.bell.Ring()
	})
}
