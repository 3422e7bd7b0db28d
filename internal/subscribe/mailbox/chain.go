package mailbox

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Revision is one step of a chain.
type Revision struct {
	Letters []*protocol.Letter
	// Entries have keys under ChainPrefix. One with a nil value is deleted.
	Entries []Entry
	// Size is about that of the letters and entries, in bytes.
	Size int
	// Primed ends the first evaluation.
	Primed bool
	// Followed is the stamp up to which the chain has then taken in every commit.
	Followed uint64
}

// Entry is a key and its value.
type Entry struct{ Key, Value []byte }

// ErrStale means that a chain has taken another step since it was read.
var ErrStale = errors.New("the chain has moved on")

// ErrBusy, from Config.Evaluate, means that the chain is still at work. Touch then asks again.
var ErrBusy = errors.New("the chain is still taking in a commit")

// Chain is a subscription as of one step. It belongs to one goroutine.
type Chain struct {
	Record
	s *Service
	// session reads the chain's entries, but may not show those in later, the oldest first.
	// It lasts for many steps, since only its first read needs other holders.
	session    *shard.Session
	later      []Entry
	laterBytes int
}

// maxLaterBytes is the size of Chain.later at which a new session starts.
const maxLaterBytes = 48 << 10

// FindChain returns a chain all of whose last step shows in later reads.
// A step that only a minority has stored could show in one read and not in the next.
func (s *Service) FindChain(ctx context.Context, which Addressed) (*Chain, error) {
	o := officeOf(which)
	for settling := false; ; settling = true {
		settled := s.settled[o].Load()
		r, err := find(ctx, s.Shards.NewSession(), which)
		if err != nil {
			return nil, err
		}
		if r.Mailbox.Revision <= settled {
			return &Chain{Record: r, s: s, session: s.Shards.NewSession()}, nil
		}
		if settling {
			return nil, ErrStale
		}
		if _, err := s.submit(ctx, o, &job{apply: func(*draft) error { return nil }}, 0); err != nil {
			return nil, err
		}
	}
}

// Entries visits, in no order, the entries in some sorted spans, until visit returns false.
// They are those of the chain's step, unless its next Revise returns ErrStale.
func (c *Chain) Entries(ctx context.Context, spans region.Spans, visit func(Entry) bool) error {
	overruled := map[string]bool{}
	for _, e := range slices.Backward(c.later) {
		if !spans.Contains(e.Key) || overruled[string(e.Key)] {
			continue
		}
		overruled[string(e.Key)] = true
		if e.Value != nil && !visit(e) {
			return nil
		}
	}
	return c.session.Entries(ctx, spans, func(e store.Entry) bool { return overruled[string(e.Key)] || visit(Entry{e.Key, e.Value}) })
}

// Revise takes the chain's next step, unless another has been taken, and keeps its entries. After an error the Chain is of no more use.
func (c *Chain) Revise(ctx context.Context, r *Revision) error {
	name, id, revision := c.Mailbox.Name, c.Mailbox.Id, c.Mailbox.Revision
	j := &job{reads: [][]byte{keyOf(mailboxKind, c.Mailbox)}, patient: !r.Primed}
	j.apply = func(d *draft) error {
		b, err := d.box(name, id)
		if b == nil || b.Revision != revision {
			j.refusal = ErrStale
			return err
		}
		b.Revision, b.Primed, b.fresh = d.round.Stamp, b.Primed || r.Primed, append(b.fresh, r.Letters...)
		b.Followed, j.mailbox = max(b.Followed, r.Followed), b.Mailbox
		for _, e := range r.Entries {
			d.set(e.Key, e.Value)
		}
		return nil
	}
	revised, err := c.s.submit(ctx, officeOf(c.Mailbox), j, r.Size)
	if err != nil {
		return err
	}
	c.Mailbox.Revision, c.Mailbox.Primed, c.Mailbox.Followed = revised.Revision, revised.Primed, revised.Followed
	if c.laterBytes+r.Size <= maxLaterBytes {
		c.later, c.laterBytes = append(c.later, r.Entries...), c.laterBytes+r.Size
		return nil
	}
	c.session, c.later, c.laterBytes = c.s.Shards.NewSession(), nil, len(j.unstored)
	return eachEntry(j.unstored, func(e Entry) { c.later = append(c.later, Entry{bytes.Clone(e.Key), e.Value}) })
}
