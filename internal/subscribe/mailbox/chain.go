package mailbox

import (
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/store"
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
}

// Entry is a key and its value.
type Entry struct{ Key, Value []byte }

// ErrStale means that a chain has taken another step since it was read.
var ErrStale = errors.New("the chain has moved on")

// Chain is a subscription as of one step. It belongs to one goroutine.
type Chain struct {
	Record
	s *Service
	// unstored are packed entries that reads may not show yet.
	unstored []byte
}

// FindChain returns a chain all of whose last step shows in later reads.
// A step that only a minority has stored could show in one read and not in the next.
func (s *Service) FindChain(ctx context.Context, name string) (*Chain, error) {
	office := OfficeOf(name)
	for settling := false; ; settling = true {
		settled := s.settled[office].Load()
		r, err := find(ctx, s.Shards.NewSession(), name)
		if err != nil {
			return nil, err
		}
		if r.Mailbox.Revision <= settled {
			return &Chain{Record: r, s: s}, nil
		}
		if settling {
			return nil, ErrStale
		}
		if _, err := s.submit(ctx, office, &job{apply: func(*draft) error { return nil }}, 0); err != nil {
			return nil, err
		}
	}
}

// Entries visits, in no order, the entries in some sorted spans, until visit returns false.
// They are those of the chain's step, unless its next Revise returns ErrStale.
func (c *Chain) Entries(ctx context.Context, spans region.Spans, visit func(Entry) bool) error {
	later, goesOn := map[string]bool{}, true
	err := eachEntry(c.unstored, func(e Entry) {
		if goesOn && slices.ContainsFunc(spans, func(span region.Span) bool { return span.Contains(e.Key) }) {
			later[string(e.Key)], goesOn = true, e.Value == nil || visit(e)
		}
	})
	if err != nil || !goesOn {
		return err
	}
	return c.s.Shards.NewSession().Entries(ctx, spans, func(e store.Entry) bool { return later[string(e.Key)] || visit(Entry{e.Key, e.Value}) })
}

// Revise takes the chain's next step, unless another has been taken. After an error the Chain is of no more use.
func (c *Chain) Revise(ctx context.Context, r *Revision) error {
	name, id, revision := c.Mailbox.Name, c.Mailbox.Id, c.Mailbox.Revision
	j := &job{reads: [][]byte{nameKey(mailboxKind, name)}, patient: !r.Primed}
	j.apply = func(d *draft) error {
		b, err := d.box(name, id)
		if b == nil || b.Revision != revision {
			j.refusal = ErrStale
			return err
		}
		b.Revision, b.Primed, b.fresh = d.round.Stamp, b.Primed || r.Primed, append(b.fresh, r.Letters...)
		j.mailbox = b.Mailbox
		for _, e := range r.Entries {
			d.set(e.Key, e.Value)
		}
		return nil
	}
	revised, err := c.s.submit(ctx, OfficeOf(name), j, r.Size)
	if err == nil {
		c.Mailbox.Revision, c.Mailbox.Primed, c.unstored = revised.Revision, revised.Primed, j.unstored
	}
	return err
}
