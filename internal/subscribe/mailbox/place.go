package mailbox

import (
	"cmp"
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// A subscription comes into force in three steps: its mailbox is stored, its watch is placed, and the mailbox is marked so.
//
//   - A watch therefore never exists before its mailbox does. One that has none is of a subscription that has been removed.
//   - The mailbox is dormant until the last step. Before that, a write may meet the watch while the next one to the same quad does not.
//     After it no write can miss it that comes after one whose letter was taken, since a write posts its letters before it lets go of its keys.

// placingVisits is how many of the janitor's visits pass between two looks for subscriptions that were left before the last step.
const placingVisits = 12

// Watches is how writes are led to subscriptions.
type Watches interface {
	// Place returns once every later write will find the subscription. It may be repeated.
	Place(ctx context.Context, sub *protocol.Subscription) error
	// Withdraw saves writes the work of matching one that has been removed. It may fail silently.
	Withdraw(ctx context.Context, sub *protocol.Subscription)
}

// place takes the last two steps, if they are due.
func (s *Service) place(ctx context.Context, r Record) error {
	if r.Mailbox.Placed || !s.mayPlace() {
		return nil
	}
	if err := s.Watches.Place(ctx, r.Subscription); err != nil {
		return err
	}
	box, err := s.changeBox(ctx, r.Mailbox, true, func(b *openBox) { b.Placed, b.Dormant = true, false })
	if box == nil && err == nil {
		s.Watches.Withdraw(ctx, r.Subscription)
	}
	return err
}

// placeLeftovers goes by this node's copy of an office.
func (s *Service) placeLeftovers(o office) error {
	var boxes []*protocol.Mailbox
	err := s.scanLocal(region.Prefix(o.prefix(mailboxKind)), func(e store.Entry) bool {
		if box := (&protocol.Mailbox{}); decode(e.Value, box) == nil && !box.Placed {
			boxes = append(boxes, box)
		}
		return s.mayPlace()
	})
	errs := make([]error, len(boxes))
	run.Each(s.Shards.Runtime, len(boxes), maxChores, func(i int) {
		r, err := s.localRecord(o, boxes[i].Name)
		if err == nil && r.Subscription.Id == boxes[i].Id {
			err = s.place(s.life, r)
		}
		errs[i] = err
	})
	return errors.Join(err, cmp.Or(errs...))
}

// Removed returns the IDs of those among some subscriptions that are known to be gone. It passes over the offices that are out of reach.
func (s *Service) Removed(ctx context.Context, subs []*protocol.Subscription) (ids []uint64) {
	for _, group := range byOffice(subs, func(sub *protocol.Subscription) Addressed { return sub }) {
		spans := make([]region.Span, len(group))
		for i, sub := range group {
			spans[i] = region.Point(keyOf(mailboxKind, sub))
		}
		found, err := values(ctx, s.Shards.NewSession(), spans)
		for _, sub := range group {
			var box protocol.Mailbox
			if err == nil && decode(found[string(keyOf(mailboxKind, sub))], &box) == nil && box.Id != sub.Id {
				ids = append(ids, sub.Id)
			}
		}
	}
	return ids
}
