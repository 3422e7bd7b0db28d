package commit

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/intent"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/read"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// From so many leases on, an update leases all that any write could change.
	leasesBeforeAll = 3
	// leaseLife is how long an update may run under a lease, before other writes go on.
	leaseLife = 10 * time.Minute
)

// Terms say what a write commits as.
type Terms struct {
	// Notes has one for each commit. If there are several, each has one of the first chunks. The write fills in their times and counts.
	Notes []*protocol.CommitNote
	// Chunks is how many of the first chunks stand for entries. Bulk is how many of the first have so many that they may be taken to reach every shard.
	Chunks, Bulk int
	// Reads, unless nil, is a session that tracks what the write depends on.
	Reads *read.Session
}

// attempts is a write's part in the contest for its keys.
type attempts struct {
	attempt uint32
	age     uint64
	// held are the shards that may have an intent of the write, and isHeld their IDs.
	held   []*protocol.Shard
	isHeld map[uint64]bool
	// leased is all that the write's runs have read, and leases counts them.
	leased []region.Set
	leases int
	// pushed is a stamp that the register allows none up to. firstUsed says that its first ballot has been spent, and aborts counts the write's earlier registers.
	pushed    uint64
	firstUsed bool
	aborts    int
	// exposed, unless 0, is the clock's reading from before any other node could know the register. contending is when that was so for the first.
	exposed    uint64
	contending time.Time
	// silent are the peers that have failed to answer for its register or its slot, and shunned counts those failures.
	silent  []string
	shunned int

	// prepared says that the rest describes the present attempt, and atLevelOne that this has no intents.
	prepared, atLevelOne bool
	// written is what its intents are to write, and writtenIn their shards.
	written   demand
	writtenIn []*protocol.Shard
	// spans have all the keys of a large write.
	spans []region.Set
	// watchers are those that a small write has heard of.
	watchers *Watchers
	slot     uint64
	// Its stamp must lie between least and, unless it is 0, ceiling.
	least, ceiling uint64
	// stood has the latest version of each of its keys in the witness space that has one, if the write is small.
	stood map[string]store.Version
}

// outcome is how one attempt to take intents has gone.
type outcome struct {
	// turnedAway says that older writes are in the way of some of the demand, which is queue.
	turnedAway bool
	queue      demand
	// changed, unless 0, is the stamp of a version that the write has not read.
	changed uint64
	ahead   uint64
	err     error
}

// Prepare has the write's keys, and what it has read, kept from other writes until it commits. It waits for as long as older writes are in the way.
//
// After fault.ErrOvertaken the write holds a lease, and its owner is to Truncate it, read afresh and prepare again.
// ErrPrepareAgain means that the write has come under a later edition of the charter. Any other error ends the write.
func (w *Write) Prepare(ctx context.Context, t Terms) error {
	if w.ended {
		return errEnded
	}
	err := w.prepare(ctx, t)
	if err != nil && !errors.Is(err, fault.ErrOvertaken) && !errors.Is(err, ErrPrepareAgain) {
		w.Abort()
		return fault.Refusal(err)
	}
	w.prepared = err == nil
	return err
}

func (w *Write) prepare(ctx context.Context, t Terms) error {
	co := w.coordinator
	if err := w.checkEdition(ctx); err != nil {
		return err
	}
	w.leaveOldRegister()
	small, err := w.IsSmall(ctx, len(t.Notes))
	if err == nil {
		// The wait for room may be long. Intents would meanwhile hold up other writes, and the floors that make room.
		err = w.reserveInline(ctx)
	}
	if err == nil {
		w.atLevelOne, err = co.IsAtLevelOne(ctx)
	}
	if err != nil {
		return err
	}
	if w.atLevelOne {
		return w.hearClocks(ctx)
	}
	w.record.Notes, w.record.Ahead = t.Notes, !small
	d, err := w.keysWritten(ctx, t)
	if err != nil {
		return err
	}
	var readAt uint64
	if t.Reads != nil {
		d.reads = t.Reads.Tracked()
	}
	if len(d.reads) > 0 {
		readAt = t.Reads.Stamp()
	}
	for tries := 1; ; tries++ {
		o := w.claimFinally(ctx, d, readAt)
		switch {
		case o.err != nil:
			return o.err
		case o.changed != 0:
			if err := w.awaitReveal(ctx, o.changed); err != nil {
				return err
			}
			return cmp.Or(w.lease(ctx, d), fault.ErrOvertaken)
		case !o.turnedAway && (tries > maxGapTries || w.hasItsGap()):
			w.count()
			return w.checkEdition(ctx)
		}
		if err := w.giveWay(ctx, protocol.Prepare_KIND_QUEUE, o.queue); err != nil {
			return err
		}
		if w.isRegisterOld() || w.mayMove() && len(w.silent) > 0 && w.suitabilityOf(w.key) == down {
			w.rekey()
			// Room is kept under the register's key.
			if err := w.reserveInline(ctx); err != nil {
				return err
			}
		}
		if len(d.reads) == 0 || o.queue.isEmpty() {
			continue
		}
		// The older write has most likely changed what this one has read. Only a large one is worth asking.
		if err := w.lease(ctx, d); err != nil || small {
			return cmp.Or(err, fault.ErrOvertaken)
		}
	}
}

// keysWritten is for a write of level 2, once IsSmall has been asked.
func (w *Write) keysWritten(ctx context.Context, t Terms) (d demand, err error) {
	w.record.Prepared, w.record.Bulk = uint32(t.Chunks), uint32(t.Bulk)
	if w.entries != nil && w.record.Logged == 0 {
		return demand{entries: [][]byte{keysOf(w.entries)}}, nil
	}
	if w.spans == nil {
		w.spans, err = w.coordinator.spansWritten(ctx, &w.record, w.Chunk)
	}
	return demand{writes: w.spans}, err
}

// keysOf packs each key once, without its value.
func keysOf(e *batch.Entries) []byte {
	var keys store.Packer
	var last []byte
	for entry := range e.Sorted(0) {
		if !bytes.Equal(entry.Key, last) {
			keys.Add(store.Entry{Key: entry.Key})
			last = entry.Key
		}
	}
	return keys.Bytes
}

// claimFinally makes an attempt that may commit, in a new slot.
func (w *Write) claimFinally(ctx context.Context, d demand, readAt uint64) outcome {
	co := w.coordinator
	slots := batch.Borrow()
	defer slots.Release()
	w.drawSlot()
	for i := range w.record.Notes {
		slots.Add(logkey.Slot(w.slot+uint64(i)), nil, false)
	}
	d.entries = append(slices.Clip(d.entries), keysOf(slots))

	if w.mayMove() {
		d.heard = []region.Set{{Spans: region.Spans{region.Point(w.key)}}}
	}
	w.record.Begun = co.Clock.Next()
	w.expose(w.record.Begun)
	w.least, w.ceiling, w.written, w.writtenIn, w.stood = w.pushed, 0, demand{entries: d.entries}, nil, map[string]store.Version{}
	heard := &Watchers{coordinator: co}
	w.watchers = heard
	if w.record.Ahead {
		w.least, w.watchers = max(w.record.Begun, w.pushed)+w.gap(), nil
	}
	var o outcome
	w.claim(ctx, &protocol.Prepare{Begun: w.record.Begun, Least: w.least, ReadAt: readAt, Edition: w.charter.Edition}, d, &o, func(c *claim, a *protocol.Answer) error {
		if a.Changed > readAt {
			o.changed = max(o.changed, a.Changed)
		}
		o.ahead, w.ceiling = intent.Lowest(o.ahead, a.Ahead), intent.Lowest(w.ceiling, a.Next)
		if last := len(w.writtenIn) - 1; len(c.entries) > 0 && (last < 0 || w.writtenIn[last] != c.shard) {
			w.writtenIn = append(w.writtenIn, c.shard)
		}
		heard.note(c, a)
		u := store.Unpack(a.Output)
		for u.Next() {
			w.stood[string(u.Key)] = max(w.stood[string(u.Key)], u.Version)
		}
		return u.Err()
	})
	w.record.Attempt = w.attempt
	co.ahead.Store(o.ahead)
	return o
}

// claim makes the next attempt. take, unless nil, gets each answer that grants part of it.
func (w *Write) claim(ctx context.Context, prepare *protocol.Prepare, d demand, o *outcome, take func(*claim, *protocol.Answer) error) {
	co := w.coordinator
	if w.attempt == 0 {
		w.isHeld = map[uint64]bool{}
	}
	if w.age == 0 {
		w.age = co.Clock.Next()
	}
	w.attempt++
	prepare.Attempt, prepare.Age = w.attemptNumber(w.attempt), w.age
	err := co.untilMajorities(ctx, d, step{
		question: quorum.Question{
			Op: &protocol.Request{Op: &protocol.Request_Prepare{Prepare: prepare}}, Thrifty: true,
			Enough: func(_ int, r *quorum.Result) bool { return co.Calls.Decided(r) },
		},
		part: func(c *claim) *protocol.Part {
			if !w.isHeld[c.shard.Id] && len(c.entries)+len(c.writes)+len(c.reads) > 0 {
				w.isHeld[c.shard.Id], w.held = true, append(w.held, c.shard)
			}
			return c.part()
		},
		take:   func(c *claim, r *quorum.Result) bool { return o.take(c, r, take) },
		failed: func(r *quorum.Result) { o.turnedAway = w.shuns(r) || o.turnedAway },
		done:   func() bool { return o.turnedAway || o.err != nil },
	})
	o.err = cmp.Or(o.err, err)
	now := activity{withdrawn: w.attempt - 1}
	if prepare.Kind == protocol.Prepare_KIND_LEASE {
		now.leased = co.Runtime.Now()
	}
	co.noteActivity(w.key, now)
}

// take reports whether a shard must be asked again, since its holders are still waiting for younger writes.
func (o *outcome) take(c *claim, r *quorum.Result, granted func(*claim, *protocol.Answer) error) (again bool) {
	switch {
	case r.Most(meta.Granted):
		for _, reply := range r.Replies {
			if granted != nil && meta.Granted(reply.Answer) {
				o.err = cmp.Or(o.err, granted(c, reply.Answer))
			}
		}
		return false
	case hasOnlySlots(c):
		// For a slot that is taken, another will do.
		o.turnedAway = true
	case r.CountVoters(func(a *protocol.Answer) bool { return a.Error != "" }) > 0:
		o.err = errStuck(r.Shard)
	case r.CountVoters(func(a *protocol.Answer) bool { return a.Refused && !a.Blocked }) > 0:
		o.turnedAway = true
		o.queue.add(c.demand)
	}
	return true
}

func hasOnlySlots(c *claim) bool {
	if meta.Space(c.shard) != meta.HistorySpace || len(c.entries) == 0 || len(c.writes)+len(c.reads) > 0 {
		return false
	}
	for u := store.Unpack(c.entries[0]); u.Next(); {
		if !logkey.IsSlot(u.Key) {
			return false
		}
	}
	return true
}

func errStuck(s *protocol.Shard) error {
	return fmt.Errorf("%w: an earlier write to the same keys is under way in shard %016x, and cannot be finished", fault.ErrUnavailable, s.Id)
}

func (w *Write) attemptNumber(number uint32) *protocol.Attempt {
	return &protocol.Attempt{Write: w.key, Number: number}
}

// giveWay withdraws the write, and waits for a while for those that are in the way of a demand.
func (w *Write) giveWay(ctx context.Context, kind protocol.Prepare_Kind, d demand) error {
	co := w.coordinator
	w.withdraw(w.attempt)
	queue := &protocol.Prepare{Kind: kind, Attempt: w.attemptNumber(w.attempt), Age: w.age, Least: w.least}
	var stuck error
	err := co.untilMajorities(ctx, d, step{
		question: quorum.Question{Op: &protocol.Request{Op: &protocol.Request_Prepare{Prepare: queue}}, Enough: func(_ int, r *quorum.Result) bool {
			return r.Conclusive() && !co.Calls.AwaitsAlive(r)
		}},
		part: (*claim).part,
		take: func(_ *claim, r *quorum.Result) bool {
			if !r.Most(func(a *protocol.Answer) bool { return meta.IsLive(a) && a.Error == "" }) {
				stuck = errStuck(r.Shard)
			}
			return false
		},
	})
	return cmp.Or(err, stuck)
}

// lease keeps younger writes out of all that the write has read so far, and returns once the others have left.
func (w *Write) lease(ctx context.Context, final demand) error {
	w.leaveOldRegister()
	w.leases++
	more := final.reads
	if w.leases >= leasesBeforeAll {
		more = wholeSpaces([]byte{w.coordinator.Witness})
	}
	for _, set := range more {
		w.leased = read.AddKeys(w.leased, set)
	}
	for i := range w.leased {
		w.leased[i].Spans = region.Union(slices.Clone(w.leased[i].Spans))
	}
	w.least = 0
	for {
		var o outcome
		w.claim(ctx, &protocol.Prepare{Kind: protocol.Prepare_KIND_LEASE}, demand{entries: final.entries, reads: w.leased}, &o, nil)
		if o.err != nil {
			return o.err
		}
		if !o.turnedAway {
			w.release(w.attempt - 1)
			return nil
		}
		if err := w.giveWay(ctx, protocol.Prepare_KIND_QUEUE_FOR_LEASE, o.queue); err != nil {
			return err
		}
	}
}

// Withdraw gives up the intents of a prepared write, which may then read its own keys and prepare again. It keeps its age.
func (w *Write) Withdraw() { w.withdraw(w.attempt) }

// withdraw ends the write's attempts up to the present one.
func (w *Write) withdraw(attempt uint32) {
	if len(w.held) == 0 {
		return
	}
	w.coordinator.noteActivity(w.key, activity{withdrawn: attempt})
	w.release(attempt)
	w.held, w.prepared = nil, false
	clear(w.isHeld)
}

// release tells the holders, in the background, of attempts that will never commit. One that does not hear asks later.
func (w *Write) release(upTo uint32) {
	co := w.coordinator
	q := quorum.Question{Shards: slices.Clone(w.held), Op: releaseOp(&protocol.Release{Attempt: w.attemptNumber(upTo)})}
	co.Runtime.Go(func() { _, _ = co.Calls.Ask(co.Life, q) })
}

func releaseOp(r *protocol.Release) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Release{Release: r}}
}

// WasLive reports whether a key of the witness space, which the write changes, is live just before it. known is false unless a small write has been prepared at level 2.
func (w *Write) WasLive(key []byte) (live, known bool) {
	return w.stood[string(key)].Live(), w.prepared && !w.atLevelOne && !w.record.Ahead
}

// count gives the notes of a small write their counts and subjects.
func (w *Write) count() {
	notes := w.record.Notes
	for _, note := range notes {
		note.Added, note.Removed, note.Subjects = 0, 0, nil
	}
	if w.record.Ahead {
		return
	}
	// A key's versions come with the last commit first, so each is counted once the one before it is known.
	var later store.Entry
	countLater := func(wasLive bool) {
		if later.Key != nil && later.Version.Live() != wasLive {
			noteChange(notes[later.Version.Stamp()], later.Key, wasLive)
		}
	}
	for e := range w.entries.Sorted(0) {
		if e.Key[0] != w.coordinator.Witness {
			continue
		}
		if bytes.Equal(e.Key, later.Key) {
			countLater(e.Version.Live())
		} else {
			countLater(w.stood[string(later.Key)].Live())
		}
		later = e
	}
	countLater(w.stood[string(later.Key)].Live())
}

// noteChange counts a changed key, and notes its subject. Keys must come in order. Once the subjects are too many, the note has none.
func noteChange(note *protocol.CommitNote, key []byte, wasLive bool) {
	switch prefix := key[1:min(len(key), 1+logkey.NotedBytes)]; {
	case !logkey.HasAllSubjects(note), len(prefix) == logkey.NotedBytes && bytes.HasSuffix(note.Subjects, prefix):
	case len(prefix) == logkey.NotedBytes && len(note.Subjects) < logkey.NotedBytes*logkey.MaxNoted:
		note.Subjects = append(note.Subjects, prefix...)
	default:
		note.Subjects = nil
	}
	if wasLive {
		note.Removed++
	} else {
		note.Added++
	}
}
