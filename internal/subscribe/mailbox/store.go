package mailbox

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Entries that no caller needs stored wait for storeDelay, while they take no more than maxUnstoredBytes.
const (
	storeDelay       = 60 * time.Millisecond
	maxUnstoredBytes = 15 << 10
)

// mayWait reports whether a finished draft's entries can be stored later. Gossip serves a reader meanwhile.
func (d *draft) mayWait(jobs []*job) bool {
	return len(d.boxes) > 0 && len(d.round.Entries) <= maxUnstoredBytes &&
		!slices.ContainsFunc(jobs, func(j *job) bool { return !j.patient || j.refusal != nil }) &&
		!slices.ContainsFunc(d.boxes, func(b *openBox) bool { return b.Reader == "" })
}

// storeLater makes sure that the office's work runs again when the last round's entries are due.
func (s *Service) storeLater(t *ownership) {
	rt := s.Shards.Runtime
	if !t.storeBy.IsZero() {
		return
	}
	t.storeBy = rt.Now().Add(storeDelay)
	rt.Go(func() {
		if run.Sleep(s.life, rt, storeDelay) == nil {
			_, _ = s.submit(s.life, t.office, &job{}, 0) // a janitor makes up for a failure
		}
	})
}

func (s *Service) storeIfDue(ctx context.Context, t *ownership) error {
	if t == nil || t.storeBy.IsZero() || s.Shards.Runtime.Now().Before(t.storeBy) {
		return nil
	}
	return s.store(ctx, t)
}

// store puts the last round's entries on a majority, and only then its notice.
func (s *Service) store(ctx context.Context, t *ownership) error {
	round := t.last
	var entries shard.Entries
	if err := eachEntry(round.Entries, func(e Entry) { entries.Add(e.Key, e.Value, e.Value != nil) }); err != nil {
		return err
	}
	if err := t.register.Set(ctx, &entries, round.Stamp); err != nil {
		return err
	}
	if err := s.announce(ctx, t.office, round); err != nil {
		return err
	}
	round.Entries, t.storeBy = nil, time.Time{}
	s.settled[t.office].Store(round.Stamp)
	return nil
}

// entries visits some spans as the rounds before the draft have left them.
func (d *draft) entries(spans region.Spans, visit func(store.Entry) bool) error {
	if len(d.ownership.last.Entries) > 0 {
		if err := d.store(d.ctx, d.ownership); err != nil {
			return err
		}
		d.session = d.Shards.NewSession()
	}
	return d.session.Entries(d.ctx, spans, visit)
}

// eachEntry visits the entries of a round. A key lasts only for the visit.
func eachEntry(packed []byte, visit func(Entry)) error {
	u := store.Unpack(packed)
	for u.Next() {
		if !isAnchor(u.Key) && (len(u.Key) < len(office(0).prefix(0)) || u.Key[0] != keyspace.Mail) {
			return errMalformedKey
		}
		if !u.Version.Live() {
			u.Value = nil
		}
		visit(Entry{u.Key, u.Value})
	}
	return u.Err()
}

// mailboxesOfRound visits the mailboxes that a register's entry holds, if it is that of the round.
func mailboxesOfRound(e store.Entry, visit func(box Entry, stamp uint64)) error {
	if _, isValue := shard.RegisterKey(e.Key); !isValue {
		return nil
	}
	var round protocol.OfficeRound
	if err := decode(e.Value, &round); err != nil {
		return err
	}
	return eachEntry(round.Entries, func(e Entry) {
		if e.Key[0] == keyspace.Mail && e.Key[2] == mailboxKind && e.Value != nil {
			visit(e, round.Stamp)
		}
	})
}

// finishLastRound asks for a round if this node's copy of an office has agreed to one that it
// has not stored. The owner may have died, and no other request may come for long.
func (s *Service) finishLastRound(o office) error {
	var errs [3]error
	behind := false
	errs[0] = s.scanLocal(region.Prefix(o.prefix(registerKind)), func(e store.Entry) bool {
		errs[1] = mailboxesOfRound(e, func(box Entry, stamp uint64) {
			if !behind && errs[2] == nil {
				var stored store.Entry
				stored, errs[2] = s.Shards.Store.Get(box.Key)
				behind = stored.Version.Stamp() < stamp
			}
		})
		return errs[1] == nil
	})
	if err := cmp.Or(errs[:]...); err != nil || !behind {
		return err
	}
	nothing := &protocol.Mail_Post{Post: &protocol.Post{}}
	_, err := s.send(s.life, &protocol.Mail{Office: o.number(), Stamp: s.Shards.StampAbove(0), Op: nothing})
	return err
}
