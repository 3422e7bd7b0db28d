package intent

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// Verdict is what has become of a claim.
type Verdict struct {
	// Held is the intent in the table. It is nil if the claim was turned away, or only looked.
	Held *Intent
	// Keys and Reads are the claim's own.
	Keys, Reads region.Spans
	// Rivals must end before the write may go on.
	Rivals []*Intent
	// Ceiling, unless 0, is a stamp that the write must stay below.
	Ceiling uint64
}

// Claim puts in place those of some intents that no older one turns away, or if onlyLook none. Their bound is the clock, or least if that is higher.
func (t *Table) Claim(claims []*Intent, least uint64, onlyLook bool) (verdicts []Verdict, err error) {
	verdicts = make([]Verdict, len(claims))
	err = t.change(func() (changes []store.Record) {
		for i, in := range claims {
			v, own := &verdicts[i], t.own(in.Shard, in.Write)
			in.bound, v.Keys, v.Reads = max(t.clock.Highest(), least), in.keys, in.reads
			late := in.Attempt <= t.lastEnded(in.Write) || own != nil && own.Attempt > in.Attempt
			if turnedAway := t.findRivals(in, v); turnedAway || late || onlyLook {
				continue
			}
			if own != nil && own.Attempt == in.Attempt {
				own.absorb(in)
				v.Held, changes = own, own.appendRecord(changes)
			} else {
				v.Held, changes = in, t.put(in, own, changes)
			}
		}
		return changes
	})
	return verdicts, err
}

// findRivals needs mu.
func (t *Table) findRivals(in *Intent, v *Verdict) (turnedAway bool) {
	for _, other := range t.byShard[in.Shard] {
		if bytes.Equal(other.Write, in.Write) {
			continue
		}
		switch relation := in.relationTo(other); relation {
		case passes:
			v.Ceiling = Lowest(v.Ceiling, other.bound+1)
		case waits, yields:
			v.Rivals, turnedAway = append(v.Rivals, other), turnedAway || relation == yields
		}
	}
	return turnedAway
}

// Lowest returns the lower of two stamps, of which 0 is none.
func Lowest(a, b uint64) uint64 {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}

// Ahead returns the lowest stamp that another write, which is being delivered ahead of the clocks, may have in a shard, or 0.
func (t *Table) Ahead(shard uint64, but []byte) (lowest uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, in := range t.byShard[shard] {
		if len(in.writes) > 0 && in.deciding && !bytes.Equal(in.Write, but) {
			lowest = Lowest(lowest, in.bound+1)
		}
	}
	return lowest
}

// Stands reports whether an intent has not ended.
func (t *Table) Stands(in *Intent) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return !in.ended
}

// Age returns how long an intent has been here.
func (t *Table) Age(in *Intent) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.Runtime.Now().Sub(in.since).Abs()
}

// MarkStuck notes whether some intents have been found to be beyond ending for now.
func (t *Table) MarkStuck(intents []*Intent, stuck bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, in := range intents {
		in.stuck = stuck
	}
}

// AnyStuck reports whether one of some intents has been marked so, and has not ended.
func (t *Table) AnyStuck(intents []*Intent) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.ContainsFunc(intents, func(in *Intent) bool { return in.stuck && !in.ended })
}

// InTheWay returns an intent that could still commit up to a stamp among some keys of a shard, or nil. With no spans, all keys count.
// next is the lowest stamp above that which any other could get there, or 0.
func (t *Table) InTheWay(shard uint64, spans region.Spans, at uint64) (blocker *Intent, next uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, in := range t.byShard[shard] {
		switch {
		case !in.concerns(spans):
		case in.bound < at:
			return in, 0
		default:
			next = Lowest(next, in.bound+1)
		}
	}
	return nil, next
}

func (in *Intent) concerns(spans region.Spans) bool {
	return !in.Lease && (spans == nil && len(in.keys)+len(in.writes) > 0 || in.writesIn(spans))
}

// AwaitPassage reports whether an intent has got out of the way of a read before a deadline.
func (t *Table) AwaitPassage(ctx context.Context, in *Intent, spans region.Spans, at uint64, deadline time.Time) bool {
	return t.await(ctx, in, deadline, func() bool { return in.bound >= at || !in.concerns(spans) })
}

// AwaitEnd reports whether some intents have all ended before a deadline.
func (t *Table) AwaitEnd(ctx context.Context, intents []*Intent, deadline time.Time) bool {
	return !slices.ContainsFunc(intents, func(in *Intent) bool { return !t.await(ctx, in, deadline, func() bool { return false }) })
}

// await calls passed under mu.
func (t *Table) await(ctx context.Context, in *Intent, deadline time.Time, passed func() bool) bool {
	bell := t.Runtime.NewBell()
	for {
		left := deadline.Sub(t.Runtime.Now())
		t.mu.Lock()
		done := in.ended || passed()
		in.waiters = slices.DeleteFunc(in.waiters, func(other run.Bell) bool { return other == bell })
		giveUp := left <= 0 || ctx.Err() != nil
		if !done && !giveUp {
			in.waiters = append(in.waiters, bell)
		}
		t.mu.Unlock()
		if done || giveUp {
			return done
		}
		_ = bell.Wait(ctx, left) // the loop checks the context
	}
}
