package commit

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/intent"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
)

// intentLife is the age at which a holder asks what has become of an intent's write.
const intentLife = 500 * time.Millisecond

// IntentLoop ends the intents that their coordinators have left behind, until the node stops.
func (co *Coordinator) IntentLoop() {
	for run.Sleep(co.Life, co.Runtime, intentLife) == nil {
		old, err := co.Participant.Serving(co.Table.Intents.OlderThan(intentLife))
		co.Guard.LogTrouble("reading intents", err)
		byWrite := map[string][]*intent.Intent{}
		for _, in := range old {
			byWrite[string(in.Write)] = append(byWrite[string(in.Write)], in)
		}
		for _, in := range old {
			if intents := byWrite[string(in.Write)]; intents[0] == in && co.beginSettling(in.Write) {
				co.Runtime.Go(func() {
					defer co.endSettling(in.Write)
					co.lookInto(co.Life, intents)
				})
			}
		}
	}
}

func (co *Coordinator) beginSettling(key logkey.Key) bool {
	co.mu.Lock()
	defer co.mu.Unlock()
	if co.settling[string(key)] || len(co.settling) >= maxFinishing {
		return false
	}
	co.settling[string(key)] = true
	return true
}

func (co *Coordinator) endSettling(key logkey.Key) {
	co.mu.Lock()
	defer co.mu.Unlock()
	delete(co.settling, string(key))
}

// lookInto asks the coordinator about some intents of one write, and settles it if that has stopped.
func (co *Coordinator) lookInto(ctx context.Context, intents []*intent.Intent) {
	key := intents[0].Write
	resp, err := co.Calls.Call(ctx, key.Coordinator(), quorum.WritingOp(key))
	if err != nil && co.Table.Intents.Age(intents[0]) < silenceTime {
		return
	}
	void, rest := split(intents, func(in *intent.Intent) bool { return in.Attempt <= resp.GetWithdrawn() || in.Lease && !resp.GetYes() })
	err = co.Participant.Drop(void)
	if err == nil && !resp.GetYes() && len(rest) > 0 {
		var v verdict
		v, err = co.settle(ctx, key)
		if err == nil {
			err = co.conclude(ctx, v, rest)
		}
		// The log's holders finish a large write. If that takes long, the writes that wait for it had better hear.
		co.Table.Intents.MarkStuck(rest, err != nil || co.Table.Intents.Age(rest[0]) > stuckTime)
	}
	if err != nil {
		co.Logger.Debug("an intent cannot be ended yet", "error", err)
	}
}

// stuckTime is how long an intent may outlive its coordinator's work before the writes that wait for it fail.
const stuckTime = time.Minute

func split(intents []*intent.Intent, test func(*intent.Intent) bool) (passing, others []*intent.Intent) {
	return slices.DeleteFunc(slices.Clone(intents), func(in *intent.Intent) bool { return !test(in) }), slices.DeleteFunc(slices.Clone(intents), test)
}

// Unblock gets an intent out of the way of a read at a stamp, unless another call is at it or the write is large and committed.
func (co *Coordinator) Unblock(ctx context.Context, blocker *intent.Intent, at uint64) error {
	key := blocker.Write
	if !co.beginSettling(key) {
		return nil
	}
	defer co.endSettling(key)
	intents := co.Table.Intents.OfWrite(key)
	v, err := co.push(ctx, key, at)
	switch {
	case err != nil:
		return err
	case v.record.GetPushed():
		co.Table.Intents.Raise(intents, v.record.Stamp)
		return nil
	case v.record != nil && v.committed() && v.record.Stamp > at:
		co.Table.Intents.Raise(intents, v.record.Stamp-1)
		return nil
	}
	return co.conclude(ctx, v, intents)
}

// conclude ends some intents of a write that has been decided, as far as this node can.
func (co *Coordinator) conclude(ctx context.Context, v verdict, intents []*intent.Intent) error {
	if len(intents) == 0 {
		return nil
	}
	key := intents[0].Write
	if v.record == nil || !v.committed() {
		// The register must refuse this attempt for good, which may have begun after it was closed.
		var closing batch.Entries
		addClosing(&closing, key, 0, v.note)
		if err := co.Sender.Set(ctx, &closing, logkey.ClosedBit|co.Clock.Next()); err != nil {
			return err
		}
		return co.Participant.Retire(ctx, intents)
	}
	void, rest := split(intents, func(in *intent.Intent) bool { return in.Attempt != v.record.Attempt })
	if err := co.Participant.Drop(void); err != nil || len(rest) == 0 || v.record.Ahead {
		return err
	}
	if stale, err := co.isRelic(ctx, key, v.record); err != nil || stale {
		return err
	}
	r := co.newReplay(key, v.record)
	for _, in := range rest {
		if _, c, _ := co.Table.Standing(in.Shard, false); c != nil {
			r.held = append(r.held, c.Shard)
		}
	}
	return r.store(ctx)
}
