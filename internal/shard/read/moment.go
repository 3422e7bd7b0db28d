package read

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/intent"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// A holder waits for an intent for intentPatience, and intentTrips round trips to its coordinator, before it settles the intent itself.
	intentPatience = 100 * time.Millisecond
	intentTrips    = 4
	// blockedPatience bounds the waits of one call.
	blockedPatience = 10 * time.Second
)

// holderMoment is the state that a holder reads in one call.
type holderMoment struct {
	// at is 0 for whatever is stored.
	at    uint64
	waits bool
	// With dates, the caller is told of the versions above since.
	dates bool
	since uint64
}

func (m holderMoment) awaited() uint64 {
	if m.waits {
		return m.at
	}
	return 0
}

// fixMoment makes the promise that a snapshot calls for. That comes before any look at intents or copies.
func (sv *Server) fixMoment(parts []*protocol.Part, s *protocol.Snapshot) (m holderMoment, err error) {
	switch kind := s.GetKind(); {
	case s.GetEra():
		return m, sv.enterEra(parts)
	case kind == protocol.Snapshot_KIND_FIXED:
		m.at = s.At
	case kind == protocol.Snapshot_KIND_LATEST:
		m.at = max(s.At, sv.Clock.Frontier())
	case sv.Clock.Frontier() == 0, s != nil && kind == protocol.Snapshot_KIND_STORED:
		return m, nil
	default:
		return holderMoment{at: sv.Clock.Highest() + 1, waits: s == nil}, nil
	}
	m.waits, m.dates, m.since = m.at != 0, !s.Timely, s.At
	return m, sv.Clock.Promise(m.at, sv.Guard.Sync)
}

func (sv *Server) enterEra(parts []*protocol.Part) error {
	if err := sv.Clock.Save(store.Era); err != nil {
		return err
	}
	// The lock waits out a record that was accepted just before.
	locked, err := sv.Table.Lock(parts)
	if err != nil {
		return err
	}
	locked.Unlock()
	return sv.Guard.Sync()
}

// awaitIntents returns for each part the lowest stamp that an intent could still get among its keys, and whether one is still in the way.
func (sv *Server) awaitIntents(ctx context.Context, parts []*protocol.Part, m holderMoment) (next []uint64, blocked []bool) {
	next, blocked = make([]uint64, len(parts)), make([]bool, len(parts))
	var giveUp time.Time
	for i, part := range parts {
		if !m.waits || sv.Table.Intents.Pending(part.GetShard()) == 0 {
			continue
		}
		if giveUp.IsZero() {
			giveUp = sv.Runtime.Now().Add(blockedPatience)
		}
		// Spans that are malformed count as all keys here, and fail the read later.
		spans, _ := region.FromWire(slices.Concat(part.Spans, part.Watched))
		if len(spans) == 0 {
			spans = nil
		}
		for {
			var blocker *intent.Intent
			blocker, next[i] = sv.Table.Intents.InTheWay(part.Shard, spans, m.at)
			if blocker == nil {
				break
			}
			// The intents of a copy that is not live stay as they are.
			if answer, _, err := sv.Table.Standing(part.Shard, false); err != nil || !meta.IsLive(answer) {
				blocked[i] = true
				break
			}
			blocked[i] = !sv.pass(ctx, blocker, spans, m.at, giveUp)
			if blocked[i] {
				giveUp = sv.Runtime.Now()
				break
			}
		}
	}
	return next, blocked
}

// pass reports whether an intent has got out of the way, or may have.
func (sv *Server) pass(ctx context.Context, blocker *intent.Intent, spans region.Spans, at uint64, giveUp time.Time) bool {
	if !sv.Runtime.Now().Before(giveUp) {
		return false
	}
	patience := intentPatience + intentTrips*sv.Calls.Distance(blocker.Write.Coordinator())
	if sv.Table.Intents.AwaitPassage(ctx, blocker, spans, at, sv.Runtime.Now().Add(patience)) {
		return true
	}
	err := sv.Settle(ctx, blocker, at)
	if err != nil {
		sv.Logger.Debug("a read is blocked by a write that cannot be settled", "error", err)
	}
	return err == nil && ctx.Err() == nil
}

// turnTo sets the lane's view to the call's moment for one part, and dates the part's keys.
func (p *page) turnTo(r *Reading, c *copies.Copy, set region.Set, answer *protocol.Answer) error {
	sv, m := p.call.server, p.call.moment
	p.view.At(0)
	if m.at == 0 || !slices.Contains(sv.Timed, meta.Space(c.Shard)) {
		return nil
	}
	// The view lacks nothing that a floor which is read after it has not passed.
	r.At, r.Floor = m.at, sv.Table.MarksOf(c).Floor
	answer.Floor = r.Floor
	r.newest = sv.Table.Newest(c)
	if m.dates && r.newest > m.since {
		recency, err := p.view.Recency(set, m.since, m.at)
		if err != nil {
			return err
		}
		answer.Changed, answer.Next = recency.Changed, intent.Lowest(answer.Next, recency.Next)
	}
	if r.newest > m.at {
		p.view.At(m.at)
		r.Dated, r.Whole = true, false
	}
	return nil
}
