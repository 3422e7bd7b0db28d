package read

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// A snapshot is confirmed before a read of more than wideRead shards, and after manyRounds. Starting again later would cost more than asking does.
	wideRead   = leastWindow
	manyRounds = 16
	// maxBlocked is how many rounds an intent may hold a piece up.
	maxBlocked = 3
)

var errOutlived = fmt.Errorf("%w: the holders have not heard that a read was still running, and have collected the state that it reads", fault.ErrUnavailable)

// moment is the state that a session reads, and what it has found out about that. Session.mu guards it.
type moment struct {
	// fixed, unless nil, is what every read asks for. Otherwise the session is a snapshot.
	fixed *protocol.Snapshot
	// at is the snapshot's stamp, or until it is pinned the least that it can be. It is 0 at level 1.
	at     uint64
	pinned bool
	// needsBefore says that the reads also look at the state just before the stamp.
	needsBefore bool
	// confirmed says that no write which was acknowledged before the session began has a higher stamp.
	confirmed bool
	// outage, unless nil, has kept the snapshot from being confirmed for more than the shards that were in reach. Those have their limits.
	outage error
	// chosen says that the caller has named the stamp.
	chosen bool
	// limits has for a shard a stamp that no such write to it is above.
	limits  map[uint64]uint64
	checked map[uint64]checkedHolder
	rounds  int
}

// NewSnapshot starts a session on the present state. It is confirmed before its first read, unless it is hurried.
func (rd *Reader) NewSnapshot() *Session {
	if !rd.AtLevelTwo() && !rd.Clock.InEra() {
		return rd.NewSnapshotAt(0)
	}
	return &Session{reader: rd, moment: &moment{at: rd.Clock.Frontier(), limits: map[uint64]uint64{}}}
}

// Hurry has the first read of a snapshot choose its stamp. Any read may then fail with fault.ErrStaleSnapshot, until Confirm or Renew has succeeded.
func (s *Session) Hurry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hurried = true
}

// NewSnapshotAt starts a session on the state at a stamp, which is not above this node's frontier or is that of a commit which is to show now.
func (rd *Reader) NewSnapshotAt(stamp uint64) *Session {
	return &Session{reader: rd, moment: &moment{at: stamp, pinned: true, confirmed: true, chosen: true}}
}

// NewSnapshotOf is NewSnapshotAt for reads of what one commit has changed. They fail with fault.ErrHorizon once the state before it is gone.
func (rd *Reader) NewSnapshotOf(stamp uint64) *Session {
	s := rd.NewSnapshotAt(stamp)
	s.moment.needsBefore = true
	return s
}

// Stamp returns that of the snapshot, or 0 if the session is none. It may rise until the first read has ended.
func (s *Session) Stamp() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.moment.at
}

// Confirm makes sure that the snapshot has every write that was acknowledged before it began, or fails with fault.ErrStaleSnapshot.
// After fault.ErrUnavailable, reads may still be made: each has the writes to its own keys, or fails.
func (s *Session) Confirm(ctx context.Context) error {
	s.mu.Lock()
	m := s.moment
	s.mu.Unlock()
	if err := s.confirm(ctx, m); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return m.outage
}

func (s *Session) confirm(ctx context.Context, m *moment) error {
	s.mu.Lock()
	needless := m.fixed != nil || m.confirmed || m.outage != nil
	s.mu.Unlock()
	if needless {
		return nil
	}
	out, err := s.reader.poll(ctx)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch frontier := s.reader.Clock.Frontier(); {
	case m.confirmed || m.outage != nil:
		return nil
	case !m.pinned:
		m.at, m.pinned = frontier, true
	case m.at < frontier && m.at != 0:
		return fault.ErrStaleSnapshot
	}
	m.vouch(out)
	return nil
}

// vouch follows a poll that has found no frontier above the stamp.
func (m *moment) vouch(out *outage) {
	if out == nil {
		m.confirmed = true
		return
	}
	m.outage = out.cause
	for _, id := range out.reached {
		m.limits[id] = m.at
	}
}

// Renew starts the snapshot again, at the present state, confirmed and with nothing read. Its earlier cursors must no longer be used.
func (s *Session) Renew(ctx context.Context) error {
	s.reader.renewals.Add(1)
	out, err := s.reader.poll(ctx)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.moment, s.asked = &moment{at: s.reader.Clock.Frontier(), pinned: true, limits: map[uint64]uint64{}}, nil
	s.moment.vouch(out)
	return nil
}

// Renewals returns how often snapshots have been started again, which is how often updates have.
func (rd *Reader) Renewals() uint64 { return rd.renewals.Load() }

// begin confirms the snapshot, if it is time to.
func (c *Cursor) begin(ctx context.Context) error {
	if c.begun || c.follows {
		return nil
	}
	c.begun = true
	c.session.mu.Lock()
	due := !c.session.hurried || len(c.pieces) > wideRead || c.moment.rounds >= manyRounds
	c.session.mu.Unlock()
	if !due {
		return nil
	}
	return c.session.confirm(ctx, c.moment)
}

// isTimely reports whether the snapshot is known to be recent enough for some pieces. A cursor gives out nothing before it is for all.
func (c *Cursor) isTimely(pieces []*piece) bool {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	m := c.moment
	if m.fixed != nil || m.confirmed || m.pinned && (c.follows || m.at == 0) {
		return true
	}
	return !slices.ContainsFunc(pieces, func(p *piece) bool {
		limit, known := m.limits[p.shard.Id]
		return len(p.set.Spans) > 0 && !p.timely && (!known || !m.pinned || limit > m.at)
	})
}

// snapshotFor returns what a round asks for. It is nil for a read of level 1, which holders of level 2 know how to serve.
func (c *Cursor) snapshotFor(due []*piece) *protocol.Snapshot {
	timely := c.isTimely(due)
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	m := c.moment
	m.rounds++
	switch {
	case m.fixed != nil:
		return m.fixed
	case !m.pinned:
		return &protocol.Snapshot{Kind: protocol.Snapshot_KIND_LATEST, At: m.at}
	case m.at == 0:
		return nil
	}
	return &protocol.Snapshot{Kind: protocol.Snapshot_KIND_FIXED, At: m.at, Timely: timely}
}

// judgeSnapshot pins the snapshot after its first round, and looks for signs that it is too old. It reports whether the round must be repeated.
func (c *Cursor) judgeSnapshot(asked *protocol.Snapshot, due []*piece, results []*quorum.Result) (again bool, err error) {
	if kind := asked.GetKind(); kind != protocol.Snapshot_KIND_LATEST && kind != protocol.Snapshot_KIND_FIXED {
		return false, nil
	}
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	m := c.moment
	// The answers hold for any stamp from lowest to highest.
	lowest, highest, tooOld := asked.At, uint64(math.MaxUint64), false
	for i, o := range results {
		limit, known := m.limits[o.Shard.Id]
		if !known {
			limit = o.Frontier()
		}
		if !known && m.limits != nil && o.Most(meta.Granted) {
			m.limits[o.Shard.Id] = limit
		}
		for _, r := range o.Replies {
			if meta.Granted(r.Answer) {
				highest = min(highest, r.At)
				tooOld = tooOld || r.Next != 0 && r.Next <= limit && !due[i].timely
			}
		}
		if r := o.Replies[due[i].holder]; meta.Granted(r.Answer) {
			lowest = max(lowest, r.Changed, max(r.Floor, 1)-1)
			if m.needsBefore {
				lowest = max(lowest, r.Floor)
			}
		}
	}
	tooOld = tooOld && !m.confirmed && !c.follows
	switch latest := asked.Kind == protocol.Snapshot_KIND_LATEST; {
	case highest == math.MaxUint64:
		return false, nil
	case latest && m.pinned:
		return tooOld || m.at < lowest || m.at > highest, nil
	case latest && highest == 0 && c.session.reader.Clock.Frontier() == 0:
		m.pinned = true
		return false, nil
	case latest:
		again = tooOld || lowest > highest || highest == 0
		m.at, m.pinned = highest, true
		if again {
			m.at = max(lowest, c.session.reader.Clock.Frontier())
		}
		return again, nil
	case lowest > m.at && m.chosen:
		return false, fault.ErrHorizon
	case lowest > m.at && m.confirmed:
		return false, errOutlived
	case m.outage != nil && (lowest > m.at || tooOld):
		return false, m.outage
	case lowest > m.at, tooOld:
		return false, fault.ErrStaleSnapshot
	}
	return false, nil
}

// holdsForAllKeys reports whether a check that has been passed for some keys of a shard holds for the others too. An intent among those could spoil it.
func (c *Cursor) holdsForAllKeys(o *quorum.Result) bool {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	m := c.moment
	if m.fixed != nil {
		return true
	}
	limit, known := m.limits[o.Shard.Id]
	if m.at == 0 {
		limit = math.MaxUint64
	}
	return (known || m.confirmed || m.at == 0) &&
		!slices.ContainsFunc(o.Replies, func(r quorum.Reply) bool { return r.GetPending() != 0 && r.Pending < max(m.at, limit) })
}

// noteBlocked fails once a write has held a piece up for too long.
func (p *piece) noteBlocked(o *quorum.Result) error {
	if slices.ContainsFunc(o.Replies, func(r quorum.Reply) bool { return r.GetBlocked() }) {
		p.blocked++
	}
	if p.blocked < maxBlocked {
		return nil
	}
	return fmt.Errorf("%w: a write is under way in shard %016x, and its holders can neither finish it nor find out its fate", fault.ErrUnavailable, o.Shard.Id)
}
