// Package read runs programs over the entries of a set of keys, at the holders, and streams their output back.
//
// A Cursor cuts the set into a piece for each shard, and reads each piece from one holder, in pages. That holder may
// have missed writes, so in the round trip of the first page the other voters are asked for their digests. If a
// majority has the same entries, the page stands, because every acknowledged write is at a majority too. If not, the
// holder first pulls the keys from enough of those that differ, and is read again. A Session remembers the holders
// that have passed this check, so a query pays for it once for each shard.
//
// At the holder, a Server runs the program on a pinned view of the store, within a budget of bytes and keys.
//
// A session is of whatever is stored, or of a snapshot: the state at one stamp. snapshot.go chooses that, and moment.go is the holder's side.
//
// Its invariants:
//
//   - A snapshot has every commit up to its stamp and no other. It has every write to the keys read that was acknowledged before it began, or fails as stale.
//   - Any other session sees what a majority had stored before it began. A stale session promises nothing, and counts its gaps.
//   - A check holds for one run of the holder, since a restart may lose what was merged and not yet synced.
//   - Holders keep nothing between pages, so a read goes on at another holder or in a successor from the key it reached.
package read

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Reader starts the reads of one node. It is safe for concurrent use.
type Reader struct {
	*local.Env
	Clock  *clock.Clock
	Calls  *quorum.Client
	Router *route.Router
	Sender *deliver.Sender
	// Timed lists the spaces that are read at a stamp. In those of Complete every write of quads has an entry, and the one with the fewest shards comes first.
	Timed, Complete []byte
	// AtLevelTwo reports whether the swarm is known to have snapshots, or to be about to.
	AtLevelTwo func() bool

	held heldSessions
	// renewals counts the calls of Session.Renew.
	renewals atomic.Uint64
}

// Session is a series of reads. It checks each shard once. It is safe for concurrent use.
type Session struct {
	reader *Reader
	// gaps is nil unless the session is stale.
	gaps *readstats.Gaps

	mu sync.Mutex
	// moment is replaced when the session starts again.
	moment *moment
	// asked are the sets that have been read, if the session tracks them.
	asked  []region.Set
	tracks bool
	// hurried says that the snapshot is confirmed only when that is due.
	hurried bool
	rough   *Session
}

// checkedHolder is a holder whose copy has passed the check. A restart may lose what
// the holder had merged but not synced, so the check holds for one boot.
type checkedHolder struct {
	holder int
	boot   uint64
}

// NewSession starts a session on whatever is stored, which waits for no write.
func (rd *Reader) NewSession() *Session {
	return &Session{reader: rd, moment: &moment{fixed: &protocol.Snapshot{}}}
}

// Rough returns a session for reads on which no answer depends. It is of whatever is stored, and is not tracked.
func (s *Session) Rough() *Session {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.moment.fixed != nil {
		return s
	}
	if s.rough == nil {
		s.rough = s.reader.NewSession()
	}
	return s.rough
}

// NewEraSession is NewSession, but each holder that it hears from has moved its clock into the era for good.
func (rd *Reader) NewEraSession() *Session {
	return &Session{reader: rd, moment: &moment{fixed: &protocol.Snapshot{Era: true}}}
}

// NewStaleSession starts a session that reads whichever live copy answers,
// unchecked, and passes over shards of which none does, counting them in gaps.
func (rd *Reader) NewStaleSession(gaps *readstats.Gaps) *Session {
	return &Session{reader: rd, gaps: gaps, moment: &moment{fixed: &protocol.Snapshot{Kind: protocol.Snapshot_KIND_PRESENT}}}
}

// Read returns a cursor on the program's output for each set in turn. Within a
// set without cuts or zones the output is in key order. stats may be nil.
func (s *Session) Read(program []byte, stats *readstats.Cost, sets ...region.Set) *Cursor {
	if stats == nil {
		stats = &readstats.Cost{}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.track(sets)
	return &Cursor{session: s, moment: s.moment, program: program, stats: stats, sets: sets, window: readWindow, wait: s.reader.Router.NewRetry()}
}

// Entries visits the live entries of some spans, until visit returns false.
// An entry's key lasts only for the visit.
func (s *Session) Entries(ctx context.Context, spans region.Spans, visit func(store.Entry) bool) error {
	cursor := s.Read(nil, nil, region.Set{Spans: spans})
	for {
		outputs, err := cursor.Next(ctx)
		if len(outputs) == 0 {
			return err
		}
		for _, packed := range outputs {
			u := store.Unpack(packed)
			for u.Next() {
				if !spans.Contains(u.Key) {
					return batch.ErrStrayEntry
				}
				if !visit(u.Entry) {
					return nil
				}
			}
			if u.Err() != nil {
				return u.Err()
			}
		}
	}
}

func (c *Cursor) remember(shard *protocol.Shard, r *checkedHolder) {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	m := c.moment
	if m.checked == nil {
		m.checked = map[uint64]checkedHolder{}
	}
	delete(m.checked, shard.Id)
	if r != nil {
		m.checked[shard.Id] = *r
	}
}
