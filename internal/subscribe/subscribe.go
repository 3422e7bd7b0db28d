// Package subscribe matches writes against the swarm's subscriptions.
//
// A subscription has a mailbox, and a watch in the CAN: boxes around the quads that it waits for, FILTER ranges included.
// A write hears of the watches from the zones that it writes, as it prepares there. Package watch keeps that true while zones change.
//
// Events are matched before a write commits, and the matches are logged with it,
// so that whoever finishes the write posts the same letters. Chains are told
// once reads can see its quads, and each is then brought up to its commit by its mailbox's owner.
// Package writing shows where these steps lie in a write, and level1.go has the way of the first release.
//
// A letter is a notification as it is stored.
//
// Invariants:
//
//   - Subscribe returns only once the watch has been placed, so every write that starts later meets it.
//   - A write matches all its quads against each subscription that it has met anywhere, so no letter comes from half a commit.
//   - The letters of an event are posted only if its write commits. Posting them again has no effect.
//   - A commit that a chain is not told of is one that its first evaluation has seen, or that changes none of its solutions.
package subscribe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/graph"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/watch"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/batch"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const maxNameBytes = 200

// Service is one node's part in subscriptions. It implements source.Notifier and writing.Subscriptions.
type Service struct {
	life   context.Context
	shards *shard.Node
	quads  graph.Store
	mail   *mailbox.Service
	poster Poster

	publications writing.Combiner
	evaluations  batch.Queue[uint64, *protocol.Delivery]

	mu      sync.Mutex
	cache   subscriberCache
	anchors anchorCache
	chains  map[uint64]*chain
}

// Start starts a Service, which works until life ends. Writes may pass
// through it from then on. Without a poster it serves no webhooks.
func (s *Service) Start(life context.Context, quads graph.Store, gossip mailbox.Gossip, poster Poster) (err error) {
	s.life, s.shards, s.quads, s.poster = life, quads.Shards(), quads, poster
	s.publications.Life = life
	s.evaluations.Runtime, s.evaluations.Work = s.shards.Runtime, s.evaluate
	s.mail, err = mailbox.Start(life, mailbox.Config{Shards: s.shards, Gossip: gossip, Watches: s, Relays: s, Evaluate: s.queueEvaluation})
	if err == nil {
		s.shards.Runtime.Go(s.auditLoop)
	}
	return err
}

// Serve answers a Mail from another node.
func (s *Service) Serve(ctx context.Context, mail *protocol.Mail) *protocol.Response {
	if piece := mail.GetPiece(); piece != nil {
		return s.servePiece(ctx, piece)
	}
	// Every write that found a subscription which cannot be compiled would fail.
	if sub := mail.GetOpen().GetSubscription(); sub != nil {
		if _, err := newSubscriber(sub); err != nil {
			return &protocol.Response{Error: err.Error()}
		}
	}
	return s.mail.Serve(ctx, mail)
}

// Events implements source.Notifier.
func (s *Service) Events() source.Store { return s.Publications() }

// Publications is the store whose writes are published events.
func (s *Service) Publications() graph.Store {
	store := s.quads
	store.Publishes, store.Combiner = true, &s.publications
	return store
}

// Subscribe implements source.Notifier.
func (s *Service) Subscribe(ctx context.Context, name string, interest source.Interest) (source.Feed, error) {
	f, err := s.open(ctx, name, interest, nil)
	if err != nil {
		return nil, err
	}
	return f, nil
}

// open makes a subscription or resumes it, and returns once it is in force. hook may be nil.
func (s *Service) open(ctx context.Context, name string, interest source.Interest, hook *protocol.Webhook) (*feed, error) {
	if len(name) > maxNameBytes || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return nil, fmt.Errorf("%w: a name is at most %d bytes of UTF-8, with no control characters", source.ErrInterest, maxNameBytes)
	}
	interest, err := withDefaults(interest)
	if err != nil {
		return nil, err
	}
	query, err := match.Compile(interest)
	if err != nil {
		return nil, err
	}
	interest.Prefixes = query.Prefixes
	rt := s.shards.Runtime
	sub := &protocol.Subscription{Name: name, Id: rt.Random() | 1, Durable: name != "", Interest: wireOf(interest), Initial: interest.Initial, Webhook: hook}
	if _, err := proto.Marshal(sub); err != nil {
		return nil, fmt.Errorf("%w: %w", source.ErrInterest, err)
	}
	if err := s.giveWhereabouts(ctx, sub, interest, query); err != nil {
		return nil, err
	}
	letters, err := s.mail.Open(ctx, sub)
	if err != nil {
		return nil, err
	}
	if err := s.prime(ctx, letters, interest); err != nil {
		return nil, err
	}
	return newFeed(letters, interest, query), nil
}

// giveWhereabouts chooses where writes will find a subscription, if it is new.
func (s *Service) giveWhereabouts(ctx context.Context, sub *protocol.Subscription, interest source.Interest, query *match.Query) error {
	atLevelOne, err := s.shards.IsAtLevelOne(ctx)
	if err != nil {
		return err
	}
	if atLevelOne {
		return s.anchor(ctx, sub, query)
	}
	boxes, err := s.chooseBoxes(ctx, interest, query)
	sub.Boxes = watch.WireOf(boxes)
	return err
}

// prime makes a chain's first evaluation if that is due, or closes its feed.
func (s *Service) prime(ctx context.Context, letters *mailbox.Feed, interest source.Interest) error {
	if interest.Match != source.MatchChain || letters.Mailbox().Primed {
		return nil
	}
	err := s.outlastNotices(ctx)
	if err == nil {
		err = letters.Prime(ctx)
	}
	if errors.Is(err, source.ErrInterest) {
		err = errors.Join(err, s.mail.Remove(ctx, letters.Mailbox()))
	}
	if err != nil {
		_ = letters.Close(ctx) // without a name the subscription expires anyway
	}
	return err
}

func withDefaults(i source.Interest) (source.Interest, error) {
	i.Match = cmp.Or(i.Match, source.MatchEvent)
	if i.Query != "" {
		i.Notify = cmp.Or(i.Notify, source.NotifyBindings)
	} else {
		i.Base, i.Union = "", false
	}
	var cause string
	switch {
	case i.Match != source.MatchEvent && i.Match != source.MatchChain:
		cause = fmt.Sprintf("match must be event or chain, not %.40q", i.Match)
	case !slices.Contains([]source.Notify{"", source.NotifySignal, source.NotifyBindings, source.NotifyEvent}, i.Notify):
		cause = fmt.Sprintf("notify must be signal, bindings or event, not %.40q", i.Notify)
	case i.Query != "" && i.Pattern != rdf.Pattern{}:
		cause = "give a pattern or a query, not both"
	case i.Initial && i.Match != source.MatchChain:
		cause = "initial solutions need match by chain, since past events are not kept apart"
	default:
		return i, nil
	}
	return i, fmt.Errorf("%w: %s", source.ErrInterest, cause)
}

func wireOf(i source.Interest) *protocol.Interest {
	wire := &protocol.Interest{Query: i.Query, Base: i.Base, Union: i.Union, Inferred: i.Inferred, Match: string(i.Match), Notify: string(i.Notify)}
	wire.Owner, wire.Within = i.Owner, i.Within.Message()
	if i.Query == "" {
		wire.Pattern = appendQuad(nil, rdf.Quad(i.Pattern))
	}
	for _, name := range slices.Sorted(maps.Keys(i.Prefixes)) {
		wire.Prefixes = append(wire.Prefixes, name, i.Prefixes[name])
	}
	return wire
}

func interestOf(sub *protocol.Subscription) source.Interest {
	wire := sub.GetInterest()
	i := source.Interest{
		Query: wire.GetQuery(), Base: wire.GetBase(), Union: wire.GetUnion(), Inferred: wire.GetInferred(),
		Match: source.Match(wire.GetMatch()), Notify: source.Notify(wire.GetNotify()), Initial: sub.Initial,
		Owner: wire.GetOwner(), Within: rights.FilterOf(wire.GetWithin()),
	}
	for _, q := range quadsOf(wire.GetPattern()) {
		i.Pattern = rdf.Pattern(q)
	}
	for pairs := wire.GetPrefixes(); len(pairs) >= 2; pairs = pairs[2:] {
		if i.Prefixes == nil {
			i.Prefixes = map[string]string{}
		}
		i.Prefixes[pairs[0]] = pairs[1]
	}
	return i
}

// Acknowledge implements source.Notifier.
func (s *Service) Acknowledge(ctx context.Context, name string, seq uint64) error {
	return s.mail.Acknowledge(ctx, name, seq)
}

// Unsubscribe implements source.Notifier.
func (s *Service) Unsubscribe(ctx context.Context, name string) error {
	if name == "" || !utf8.ValidString(name) {
		return fmt.Errorf("%w: %q", source.ErrNoSubscription, name)
	}
	return s.mail.RemoveNamed(ctx, name)
}

// Subscriptions implements source.Notifier.
func (s *Service) Subscriptions(ctx context.Context) ([]source.Subscription, error) {
	records, err := s.mail.List(ctx)
	if err != nil {
		return nil, err
	}
	list := make([]source.Subscription, len(records))
	for i, r := range records {
		list[i] = source.Subscription{Name: r.Subscription.Name, Interest: interestOf(r.Subscription), Durable: r.Subscription.Durable}
		list[i].Webhook, list[i].Trouble = r.Subscription.Webhook.GetUrl(), r.Mailbox.Trouble
		if list[i].Durable {
			list[i].Unacknowledged = r.Mailbox.Last - max(r.Mailbox.Acknowledged, r.Mailbox.Dropped)
		}
	}
	return list, nil
}

// feed implements source.Feed.
type feed struct {
	letters *mailbox.Feed
	// vars is nil unless notifications carry bindings.
	vars []string
}

func newFeed(letters *mailbox.Feed, interest source.Interest, query *match.Query) *feed {
	f := &feed{letters: letters}
	if interest.Notify == source.NotifyBindings && (query.Vars != nil || !query.IsLive()) {
		f.vars = append([]string{}, query.Vars...)
	}
	return f
}

func (f *feed) Name() string                    { return f.letters.Mailbox().Name }
func (f *feed) Close(ctx context.Context) error { return f.letters.Close(ctx) }

func (f *feed) Next(ctx context.Context) ([]source.Notification, error) {
	first, letters, err := f.letters.Next(ctx)
	if err != nil {
		return nil, err
	}
	notifications := make([]source.Notification, len(letters))
	for i, letter := range letters {
		notifications[i] = notificationOf(first+uint64(i), letter, f.vars)
	}
	return notifications, nil
}
