package copies

import (
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// ErrNoCopy means that a holder's copy is neither live nor sealed.
var ErrNoCopy = errors.New("its copy is not there to be read")

// Standings answers each part with how its shard stands, and returns the copies there are.
func (t *Table) Standings(parts []*protocol.Part, withTally bool) ([]*protocol.Answer, []*Copy, error) {
	answers, copies := make([]*protocol.Answer, len(parts)), make([]*Copy, len(parts))
	for i, part := range parts {
		var err error
		answers[i], copies[i], err = t.Standing(part.GetShard(), withTally)
		if err != nil {
			return nil, nil, err
		}
	}
	return answers, copies, nil
}

// Standing says how a shard stands here, and returns its copy, or nil. With withTally it may lock the copy to count it.
func (t *Table) Standing(id uint64, withTally bool) (*protocol.Answer, *Copy, error) {
	for {
		t.mu.Lock()
		c := t.copies[id]
		if c == nil {
			t.mu.Unlock()
			answer, err := t.endingOrNothing(id)
			return answer, nil, err
		}
		// An intent ends only after the tally has its entries, so the answer has one or the other.
		answer := &protocol.Answer{
			Standing: c.standing, Decision: c.decision, Pending: t.Intents.Pending(id),
			Fence: c.marks.Fence, Floor: c.marks.Floor, Collectable: c.marks.collectable(),
		}
		if withTally {
			answer.Motion = c.vote.Motion
		}
		if c.standing == meta.Live && c.outdated {
			answer.Standing = meta.Pending
		}
		if c.tally != nil && (withTally || c.standing == meta.Sealed) {
			answer.Tally = &protocol.Tally{
				Digest: c.tally.Digest, Live: c.tally.Live, Bare: c.tally.Bare, Inferred: c.tally.Inferred, Asserted: c.tally.Asserted, Graphs: c.tally.Graphs,
			}
		}
		t.mu.Unlock()
		if !withTally || answer.Standing != meta.Live || answer.Tally != nil {
			return answer, c, nil
		}
		if err := t.count(c); err != nil {
			return nil, nil, err
		}
	}
}

// ending answers for a shard of which there is no copy.
func (t *Table) ending(id uint64) (*protocol.Answer, error) {
	var end protocol.Ending
	found, err := t.readRecord(endingRecords, id, &end)
	if !found || err != nil {
		return &protocol.Answer{}, err
	}
	answer := &protocol.Answer{Standing: meta.Void}
	if end.WasReady {
		answer.Standing = meta.Dropped
	}
	if end.Leader == 0 {
		return answer, nil
	}
	d := &protocol.Decision{}
	found, err = t.readRecord(decisionRecords, end.Leader, d)
	answer.Forgotten = !found
	if found {
		answer.Decision = d
	}
	return answer, err
}

// endingOrNothing is ending, but never tells of a record that a crash could take back.
func (t *Table) endingOrNothing(id uint64) (*protocol.Answer, error) {
	answer, err := t.ending(id)
	if err == nil && answer.Standing == meta.Void {
		err = t.guard.Sync()
	}
	return answer, err
}

// Pin opens a view in which the copies are whole, and marks those dropped since they answered.
func (t *Table) Pin(answers []*protocol.Answer, copies []*Copy) (*store.View, error) {
	view, err := t.store.View()
	for i, c := range copies {
		if ending := t.DroppedAnswer(c); ending != nil {
			answers[i] = ending
		}
	}
	return view, err
}

// DroppedAnswer returns nil unless the copy has been dropped.
func (t *Table) DroppedAnswer(c *Copy) *protocol.Answer {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c == nil || c.standing != meta.Dropped {
		return nil
	}
	return &protocol.Answer{Standing: meta.Dropped, Decision: c.decision}
}

// ServeProbe answers a Probe: how the shards stand here, and if it asks, their tallies.
func (t *Table) ServeProbe(parts []*protocol.Part, probe *protocol.Probe) ([]*protocol.Answer, error) {
	if err := t.clock.Hear(probe.GetClock(), clock.MaxNudge); err != nil {
		return nil, err
	}
	answers, copies, err := t.Standings(parts, probe.GetTally())
	for _, c := range copies {
		if c != nil && probe.GetRecount() {
			err = errors.Join(err, t.recount(c))
		}
	}
	if err == nil && probe.GetIntents() {
		t.AddIntents(answers, copies)
	}
	if err == nil && probe.GetTrail() {
		t.addTrails(answers, copies)
	}
	if err == nil && probe.GetTally() {
		err = errors.Join(t.digestBelow(parts, answers, copies), t.syncMerged())
	}
	return answers, err
}

// AddIntents gives the answers those of their copies. The asker must fetch the entries afterwards.
func (t *Table) AddIntents(answers []*protocol.Answer, copies []*Copy) {
	for i, c := range copies {
		if c == nil {
			continue
		}
		answers[i].Intents = t.Intents.Export(c.Shard.Id)
		if ending := t.DroppedAnswer(c); ending != nil {
			answers[i] = ending
		}
	}
}

// digestBelow narrows the digests of the parts that ask for it.
func (t *Table) digestBelow(parts []*protocol.Part, answers []*protocol.Answer, copies []*Copy) error {
	for i, part := range parts {
		if part.GetBelow() == 0 || !meta.IsLive(answers[i]) {
			continue
		}
		old, err := t.tallyBelow(copies[i], part.Below)
		if err != nil {
			return err
		}
		// The lock waits out a merge that the scan saw but that is not yet counted.
		lock := t.acquire(forChange, copies[i])
		answers[i].Tally.Digest = old.Digest
		if copies[i].standing != meta.Live {
			answers[i].Standing = meta.Pending
		}
		t.release(lock)
	}
	return nil
}

func (t *Table) tallyBelow(c *Copy, below uint64) (old store.Tally, err error) {
	view, err := t.store.View()
	if err != nil {
		return old, err
	}
	err = view.ChangesOf(region.Of(c.Shard.Region), 0, func(chain *store.Chain) bool {
		for _, version := range chain.Versions {
			stamp := version.Stamp() &^ logkey.ClosedBit
			if chain.Key[0] == meta.LogSpace && version.Live() {
				stamp = logkey.UnfinishedSince(store.Entry{Key: chain.Key, Value: chain.Value})
			}
			if stamp < below {
				old.Add(chain.Key, version)
			}
		}
		return true
	})
	return old, errors.Join(err, view.Close())
}
