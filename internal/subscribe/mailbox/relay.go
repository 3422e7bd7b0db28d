package mailbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
)

// A mailbox that has a webhook is read by a relay: a feed like any other, at a node that may reach the URL.
// The office's janitor looks whether that feed is still open, and if not has another node take the mailbox over.
// So a relay that was only cut off may post for a while beside its successor. Each starts after the last acknowledgement, and so leaves no gap.

// maxOffers bounds the members that are asked at one visit to relay a mailbox.
const maxOffers = 16

// refuseWebhook says why a request cannot open a subscription that has the same interest.
func refuseWebhook(existing *protocol.Subscription, open *protocol.MailOpen) error {
	switch wanted := open.Subscription.Webhook; {
	case open.Resumes && !proto.Equal(wanted, existing.Webhook):
		return takenOver(existing.Name)
	case wanted == nil && existing.Webhook != nil:
		return fmt.Errorf("%w: the notifications of %q go to a webhook; unsubscribe it or choose another name", source.ErrSubscription, existing.Name)
	}
	return nil
}

// setWebhook gives a subscription a webhook, or another. One without a secret gets that of the last, or else one that is made up.
func (d *draft) setWebhook(sub *protocol.Subscription, open *protocol.MailOpen) {
	wanted := open.Subscription.Webhook
	if wanted == nil || open.Resumes {
		return
	}
	secrets := [][]byte{wanted.Secret, sub.Webhook.GetSecret(), wanted.SpareSecret}
	sub.Webhook = &protocol.Webhook{Url: wanted.Url, Secret: secrets[max(0, slices.IndexFunc(secrets, func(secret []byte) bool { return len(secret) > 0 }))]}
	d.set(d.office.nameKey(subscriptionKind, sub.Name), encode(sub))
	d.set(d.office.nameKey(webhookKind, sub.Name), mark)
}

// TakeOver opens a feed on a subscription, unless that has been removed or given another webhook since it was read.
func (s *Service) TakeOver(ctx context.Context, sub *protocol.Subscription) (*Feed, error) {
	return s.openFeed(ctx, &protocol.MailOpen{Subscription: sub, Resumes: true})
}

// Acknowledge is Service.Acknowledge for the feed's own subscription.
func (f *Feed) Acknowledge(ctx context.Context, seq uint64) error {
	return f.s.acknowledge(ctx, f.box, seq)
}

// Ended returns why the feed will give no more letters, or nil.
func (f *Feed) Ended() error {
	f.s.mu.Lock()
	defer f.s.mu.Unlock()
	return f.ended
}

// Complain notes in the mailbox why its letters do not get on. The next acknowledgement clears that.
func (f *Feed) Complain(ctx context.Context, trouble string) error {
	complaint := &protocol.Mailbox{Name: f.box.Name, Id: f.box.Id, Feed: f.token, Trouble: trouble}
	_, err := f.s.request(ctx, officeOf(f.box), &protocol.Mail{Op: &protocol.Mail_Complain{Complain: complaint}})
	return err
}

func (d *draft) complain(complaint *protocol.Mailbox) error {
	b, err := d.box(complaint.Name, complaint.Id)
	if b != nil && b.Feed == complaint.Feed {
		b.Trouble = complaint.Trouble
	}
	return err
}

// replaceRelays returns, as absentFeeds does, for how many visits each has now been absent.
func (s *Service) replaceRelays(o office, before absences) (absences, error) {
	gone, now, err := s.absentFeeds(o, webhookKind, closedVisits, before)
	errs := make([]error, len(gone))
	run.Each(s.Shards.Runtime, len(gone), maxChores, func(i int) { errs[i] = s.findRelay(o, gone[i]) })
	return now, errors.Join(err, cmp.Or(errs...))
}

// findRelay offers a mailbox to some members, drawn at random.
func (s *Service) findRelay(o office, box *protocol.Mailbox) error {
	r, err := s.localRecord(o, box.Name)
	if err != nil || r.Subscription.Webhook == nil {
		return err
	}
	// The member reads the rest itself.
	offer := &protocol.Mail{Op: &protocol.Mail_Relay{Relay: &protocol.Subscription{
		Name: box.Name, Office: box.Office, Webhook: &protocol.Webhook{Url: r.Subscription.Webhook.Url},
	}}}
	members := slices.DeleteFunc(slices.Clone(s.Shards.Roster.Members()), func(m member.Member) bool {
		return !m.Alive || m.Role == member.Left || !s.Shards.Believes(m.Peer)
	})
	for range min(len(members), maxOffers) {
		i := int(s.Shards.Runtime.Random() % uint64(len(members)))
		if s.accepts(members[i].Peer, offer) {
			return nil
		}
		members = slices.Delete(members, i, i+1)
	}
	const trouble = "no member has been found that is up and may reach the URL; start one with --allow-url for it"
	if box.Trouble != trouble {
		_, err = s.changeBox(s.life, box, false, func(b *openBox) {
			if b.Feed == box.Feed {
				b.Trouble = trouble
			}
		})
	}
	return err
}

func (s *Service) accepts(peer string, offer *protocol.Mail) bool {
	if peer == s.Shards.Peer {
		return s.serveOffer(s.life, offer.GetRelay()) == nil
	}
	resp, err := s.Shards.Call(s.life, peer, &protocol.Request{Op: &protocol.Request_Mail{Mail: offer}})
	return err == nil && resp.Mail != nil && resp.Mail.Failure == protocol.MailReply_FAILURE_NONE
}

// Relays is how a node posts letters to webhooks.
type Relays interface {
	// MayRelay says why this node cannot post to a webhook, or returns nil.
	MayRelay(*protocol.Webhook) error
	// Relay starts to post a feed's letters. It closes the feed in the end.
	Relay(*Feed, *protocol.Subscription)
}

func (s *Service) serveOffer(ctx context.Context, offer *protocol.Subscription) error {
	if err := s.Relays.MayRelay(offer.GetWebhook()); err != nil {
		return err
	}
	r, err := find(ctx, s.Shards.NewSession(), offer)
	if err == nil {
		err = s.Relays.MayRelay(r.Subscription.Webhook)
	}
	if err != nil {
		return err
	}
	f, err := s.TakeOver(ctx, r.Subscription)
	if err == nil {
		s.Relays.Relay(f, r.Subscription)
	}
	return err
}
