package mailbox

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard"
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

// Revise takes a chain's next step, if box is still at the revision that was read.
func (s *Service) Revise(ctx context.Context, box *protocol.Mailbox, r *Revision) error {
	name, id, revision := box.Name, box.Id, box.Revision
	j := &job{reads: [][]byte{nameKey(mailboxKind, name)}}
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
	revised, err := s.submit(ctx, OfficeOf(name), j, r.Size)
	if err == nil {
		box.Revision = revised.Revision
	}
	return err
}

// FindChain returns a subscription, with a session in which all of the chain's last step shows.
// A step that only a minority has stored could show in one read and not in the next.
func (s *Service) FindChain(ctx context.Context, name string) (Record, *shard.Session, error) {
	office := OfficeOf(name)
	for settling := false; ; settling = true {
		settled, session := s.settled[office].Load(), s.Shards.NewSession()
		r, err := find(ctx, session, name)
		if err != nil || r.Mailbox.Revision <= settled {
			return r, session, err
		}
		if settling {
			return r, session, ErrStale
		}
		if _, err := s.submit(ctx, office, &job{apply: func(*draft) error { return nil }}, 0); err != nil {
			return r, session, err
		}
	}
}
