package commit

import (
	"cmp"
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/protocol"
)

// A write needs some shard of the log for its register, and some shard of the history for its slot, but no particular one.
// So it draws both at random among those that seem to be up, and draws again if they do not answer.

const (
	// maxDraws bounds the search for a shard that is up.
	maxDraws = 64
	// maxShunned bounds how often a write draws again.
	maxShunned = 8
	// ownDraws is for how many draws a write holds out for a shard of the log that its node holds, which saves it a call.
	// In a large swarm that seldom comes off, so the fellows of a busy node do not get all its writes.
	ownDraws = 4
)

// mayAnswer reports whether a majority of a shard's voters seem to be up, and have not failed the write.
func (w *Write) mayAnswer(s *protocol.Shard) bool {
	up := 0
	for _, voter := range meta.Voters(s) {
		if w.coordinator.Alive(voter.Peer) && !slices.Contains(w.silent, voter.Peer) {
			up++
		}
	}
	return up >= meta.Majority(s)
}

// suitability ranks the places that a write may draw.
type suitability int

const (
	down suitability = iota
	unknown
	up
	own
)

func (w *Write) suitabilityOf(key []byte) suitability {
	switch s := w.coordinator.Router.Map(key[0]).At(key); {
	case s == nil:
		return unknown
	case !w.mayAnswer(s):
		return down
	case key[0] == meta.LogSpace && meta.HolderIndex(s, w.coordinator.Self) >= 0:
		return own
	}
	return up
}

// drawKey gives the write a new register.
func (w *Write) drawKey() {
	co, best := w.coordinator, down
	for draw := 0; draw < maxDraws && best < own && (draw < ownDraws || best == down); draw++ {
		key := logkey.New(co.Runtime.Random(), co.Peer)
		if found := w.suitabilityOf(key); draw == 0 || found > best {
			w.key, best = key, found
		}
	}
	w.attempt, w.firstUsed, w.pushed, w.exposed = 0, false, 0, 0
	co.noteActivity(w.key, activity{})
}

// rekey gives a write that has proposed nothing, and has nothing in the log, another register.
func (w *Write) rekey() {
	w.withdraw(w.attempt)
	w.coordinator.deactivate(w.key)
	w.drawKey()
}

// expose comes before the write leaves anything that another node would settle. It returns the reading from before the first such step under this register.
func (w *Write) expose(now uint64) uint64 {
	if w.contending.IsZero() {
		w.contending = w.coordinator.Runtime.Now()
	}
	w.exposed = cmp.Or(w.exposed, now)
	return w.exposed
}

// fenceStamp returns the stamp by which voters judge the write's record. Another node may have closed the register over an earlier attempt,
// and the mark of that is collected in time. By then the fence has passed exposed, and the anchor of logged chunks is gone.
func (w *Write) fenceStamp() uint64 {
	if w.atLevelOne || w.record.Logged > 0 {
		return logkey.Begun(&w.record)
	}
	return w.exposed
}

// leaveOldRegister keeps a write that has contended for long ahead of the fence. A lease exposes no register, so it is lost only once.
func (w *Write) leaveOldRegister() {
	if w.isRegisterOld() {
		w.rekey()
	}
}

func (w *Write) isRegisterOld() bool {
	return w.exposed != 0 && w.mayMove() && !run.Within(w.coordinator.Runtime, w.contending, w.coordinator.KeepTime/4)
}

// mayMove reports whether nothing ties the write to its register.
func (w *Write) mayMove() bool { return w.everLogged == 0 && w.record.Alias == 0 }

// drawSlot chooses the slot of the write's first commit. The others have the next ones.
func (w *Write) drawSlot() {
	for range maxDraws {
		w.slot = w.coordinator.Runtime.Random() % logkey.Slots
		if w.suitabilityOf(logkey.Slot(w.slot)) != down && w.suitabilityOf(logkey.Slot(w.slot+uint64(len(w.record.Notes))-1)) != down {
			return
		}
	}
}

// shuns reports whether a write should draw again, rather than wait for a shard that has not answered.
func (w *Write) shuns(o *quorum.Result) bool {
	space := meta.Space(o.Shard)
	if o.Reachable() || space != meta.HistorySpace && space != meta.LogSpace {
		return false
	}
	for h, r := range o.Replies {
		if peer := o.Shard.Holders[h].Peer; r.Err != nil && !slices.Contains(w.silent, peer) {
			w.silent = append(w.silent, peer)
		}
	}
	w.shunned++
	others, gap := w.coordinator.Router.Map(space).Cover(wholeSpaces([]byte{space})[0])
	return w.shunned <= maxShunned && !w.mayAnswer(o.Shard) && (gap != nil || slices.ContainsFunc(others, w.mayAnswer))
}

// findHome comes before the first chunk is logged, which ties the write to its register.
func (w *Write) findHome(ctx context.Context) {
	for {
		// Logging the chunk meets any other failure again.
		s, err := w.coordinator.Router.ShardAt(ctx, w.key, w.key)
		if err != nil {
			return
		}
		results, _ := w.coordinator.Calls.Ask(ctx, quorum.Question{Shards: []*protocol.Shard{s}, Op: quorum.ProbeOp(false), Thrifty: true})
		if len(results) == 0 || !w.shuns(results[0]) {
			return
		}
		w.rekey()
	}
}
