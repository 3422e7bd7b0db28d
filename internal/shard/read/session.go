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
// Its invariants:
//
//   - A session sees every write that was acknowledged before it began. A stale session promises nothing, and counts its gaps.
//   - A check holds for one run of the holder, since a restart may lose what was merged and not yet synced.
//   - Holders keep nothing between pages, so a read goes on at another holder or in a successor from the key it reached.
package read

import (
	"context"
	"sync"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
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
	calls  *quorum.Client
	router *route.Router
	sender *deliver.Sender
}

// NewReader returns a Reader.
func NewReader(env *local.Env, calls *quorum.Client, router *route.Router, sender *deliver.Sender) *Reader {
	return &Reader{Env: env, calls: calls, router: router, sender: sender}
}

// Session is a series of reads that see every write acknowledged before the
// session began. It checks each shard once. It is safe for concurrent use.
type Session struct {
	reader  *Reader
	mu      sync.Mutex
	checked map[uint64]checkedHolder
	// gaps is nil unless the session is stale.
	gaps *readstats.Gaps
}

// checkedHolder is a holder whose copy has passed the check. A restart may lose what
// the holder had merged but not synced, so the check holds for one boot.
type checkedHolder struct {
	holder int
	boot   uint64
}

// NewSession starts a session.
func (rd *Reader) NewSession() *Session {
	return &Session{reader: rd, checked: map[uint64]checkedHolder{}}
}

// NewStaleSession starts a session that reads whichever live copy answers,
// unchecked, and passes over shards of which none does, counting them in gaps.
func (rd *Reader) NewStaleSession(gaps *readstats.Gaps) *Session {
	return &Session{reader: rd, gaps: gaps}
}

// Read returns a cursor on the program's output for each set in turn. Within a
// set without cuts or zones the output is in key order. stats may be nil.
func (s *Session) Read(program []byte, stats *readstats.Cost, sets ...region.Set) *Cursor {
	if stats == nil {
		stats = &readstats.Cost{}
	}
	return &Cursor{session: s, op: readOf(program), stats: stats, sets: sets, window: readWindow, wait: s.reader.router.NewRetry()}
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

func (s *Session) remember(shard *protocol.Shard, r *checkedHolder) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.checked, shard.Id)
	if r != nil {
		s.checked[shard.Id] = *r
	}
}
