package subscribe

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// A post ends with the commit that takes it to usualPosted notifications, or else at maxPosted.
	usualPosted, maxPosted = 100, 1000
	// The pause after a failure doubles from firstRetry up to lastRetry.
	firstRetry = 250 * time.Millisecond
	lastRetry  = 30 * time.Second
	// maxTroubleRunes bounds what a mailbox keeps of a failure.
	maxTroubleRunes = 400
)

// Poster is a node's way to webhooks.
type Poster interface {
	// Check says why the node cannot post to a webhook, or returns nil.
	Check(source.Webhook) error
	// NewSecret makes one up.
	NewSecret() string
	// Post returns nil only if the webhook has taken a parcel. It ends in bounded time.
	Post(context.Context, source.Webhook, Parcel) error
}

// Parcel is what one post carries: some notifications, or word of a loss.
type Parcel struct {
	Subscription string
	// ID is the same for parcels with the same contents, and for no others.
	ID string
	// Interest is the subscription's, by which a Poster can tell whether its owner may still be told.
	Interest      source.Interest
	Notifications []source.Notification
	Missed        *source.MissedError
}

// Forward implements source.Notifier. This node is the first to relay.
func (s *Service) Forward(ctx context.Context, name string, interest source.Interest, to source.Webhook) (source.Webhook, error) {
	if name == "" {
		return to, fmt.Errorf("%w: a subscription with a webhook needs a name", source.ErrInterest)
	}
	hook := &protocol.Webhook{Url: to.URL, Secret: []byte(to.Secret)}
	if err := s.MayRelay(hook); err != nil {
		return to, err
	}
	hook.SpareSecret = []byte(s.poster.NewSecret())
	f, err := s.open(ctx, name, interest, hook)
	if err != nil {
		return to, err
	}
	r, err := s.mail.Find(ctx, name)
	if err == nil && (r.Mailbox.Id != f.letters.Mailbox().Id || r.Subscription.Webhook.GetUrl() != to.URL) {
		err = fmt.Errorf("%w: another client has changed %q meanwhile", source.ErrSubscription, name)
	}
	if err != nil {
		return to, errors.Join(err, f.Close(ctx))
	}
	s.Relay(f.letters, r.Subscription)
	return webhookOf(r.Subscription.Webhook), nil
}

func webhookOf(hook *protocol.Webhook) source.Webhook {
	return source.Webhook{URL: hook.GetUrl(), Secret: string(hook.GetSecret())}
}

// MayRelay implements mailbox.Relays.
func (s *Service) MayRelay(hook *protocol.Webhook) error {
	if s.poster == nil {
		return fmt.Errorf("%w: this node posts to no webhooks", source.ErrInterest)
	}
	return s.poster.Check(webhookOf(hook))
}

// Relay implements mailbox.Relays.
func (s *Service) Relay(letters *mailbox.Feed, sub *protocol.Subscription) {
	s.shards.Runtime.Go(func() {
		err := (&relay{Service: s, letters: letters, sub: sub}).run()
		s.shards.Logger.Debug("this node no longer posts to a webhook", "subscription", sub.Name, "cause", err)
		_ = letters.Close(s.life) // that never fails for a subscription with a name
	})
}

// relay posts one mailbox's letters in order, and acknowledges each parcel once the webhook has taken it.
type relay struct {
	*Service
	letters *mailbox.Feed
	sub     *protocol.Subscription
	// trouble is what the mailbox has been told since the last acknowledgement.
	trouble string
}

// run returns once the feed has ended, or cannot be read. The mailbox's janitor then finds the next relay, if one is needed.
func (r *relay) run() error {
	sub, err := newSubscriber(r.sub)
	if err != nil {
		return err
	}
	// The client that made a chain may have left before its first evaluation.
	if err := r.prime(r.life, r.letters, sub.interest); err != nil {
		return err
	}
	f := newFeed(r.letters, sub.interest, sub.query)
	for {
		notifications, err := f.Next(r.life)
		if missed, ok := errors.AsType[*source.MissedError](err); ok {
			err = r.deliver(Parcel{Missed: missed}, missed.Seq, missed.Seq)
		}
		for len(notifications) > 0 && err == nil {
			some := firstPost(notifications)
			err, notifications = r.deliver(Parcel{Notifications: some}, some[0].Seq, some[len(some)-1].Seq), notifications[len(some):]
		}
		if err != nil {
			return err
		}
	}
}

// firstPost parts a commit's notifications only if they are too many for one post.
func firstPost(all []source.Notification) []source.Notification {
	end := 0
	for end < min(len(all), usualPosted) {
		size := slices.IndexFunc(all[end:], func(n source.Notification) bool { return n.Commit != all[end].Commit })
		if size < 0 {
			size = len(all) - end
		}
		if end > 0 && end+size > maxPosted {
			break
		}
		end += size
	}
	return all[:min(end, maxPosted)]
}

func (r *relay) deliver(p Parcel, first, last uint64) error {
	p.Subscription, p.ID = r.sub.Name, fmt.Sprintf("%016x-%d-%d", r.sub.Id, first, last)
	p.Interest = interestOf(r.sub)
	if p.Missed != nil {
		p.ID += "-missed"
	}
	err := r.persist(func() error {
		failure := r.poster.Post(r.life, webhookOf(r.sub.Webhook), p)
		if failure != nil && r.life.Err() == nil {
			r.complain(failure)
		}
		return failure
	})
	if err != nil {
		return err
	}
	r.trouble = ""
	return r.persist(func() error { return r.letters.Acknowledge(r.life, last) })
}

// persist repeats a step until it succeeds or the feed ends.
func (r *relay) persist(step func() error) error {
	rt := r.shards.Runtime
	for pause := firstRetry; ; pause = min(2*pause, lastRetry) {
		if err := r.letters.Ended(); err != nil || step() == nil {
			return err
		}
		// Relays that have failed together do not all come back together.
		if err := run.Sleep(r.life, rt, pause-time.Duration(rt.Random()%uint64(pause/4))); err != nil {
			return err
		}
	}
}

func (r *relay) complain(failure error) {
	trouble := fmt.Sprintf("%.*s", maxTroubleRunes, strings.ToValidUTF8(failure.Error(), "\ufffd"))
	if trouble != r.trouble && r.letters.Complain(r.life, trouble) == nil {
		r.trouble = trouble
	}
}
