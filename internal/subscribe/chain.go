package subscribe

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
)

// An evaluation of a chain reads the mailbox, finds the solutions around the changes (findings.go), compares them with those kept (solutions.go),
// and stores them as a step, but only if no other evaluation's step came between.
//
// From level 2 on it goes by the history (commits.go), and before that by the quads that it is told of (level1.go).

const (
	// maxRaces bounds how often an evaluation starts again because another came between.
	maxRaces = 16
	// maxKeptChains bounds those that a node remembers, which saves their next evaluation a read.
	maxKeptChains = 256
)

// HasChains implements writing.Subscriptions.
func (s *Service) HasChains(ctx context.Context, watchers *shard.Watchers) (bool, error) {
	x, err := s.newIndex(ctx, watchers, source.MatchChain)
	return x != nil, err
}

// UpdateChains implements writing.Subscriptions.
func (s *Service) UpdateChains(ctx context.Context, chunks []shard.Chunk) error {
	x, err := s.newIndex(ctx, chunks[0].Watchers, source.MatchChain)
	if x == nil {
		return err
	}
	var changes []change
	for _, chunk := range chunks {
		more, err := changesOf(chunk.Bytes)
		if err != nil {
			return err
		}
		for _, c := range more {
			c.commit = chunk.Commit
			changes = append(changes, c)
		}
	}
	if err := x.load(ctx, changes); err != nil || len(x.members) == 0 {
		return err
	}
	out := postBuffer{send: func(deliveries []*protocol.Delivery) error { return s.mail.Touch(ctx, deliveries) }}
	lastTold := map[*subscriber]int{}
	for i, c := range changes {
		x.each(c, func(sub *subscriber) {
			if lastTold[sub] != i+1 {
				lastTold[sub] = i + 1
				out.addChange(sub, c)
			}
		})
	}
	return out.flush()
}

func (s *Service) queueEvaluation(ctx context.Context, d *protocol.Delivery) error {
	if !areQuads(d.GetQuads()) || !areQuads(d.GetDeleted()) {
		return errors.New("a chain was told of a change to what is no quad")
	}
	// A commit may be of any size. A call that ran out of time would go to a rival owner.
	var slow error
	if d.GetCommit() != 0 {
		slow = mailbox.ErrBusy
	}
	err := s.evaluations.DoOr(ctx, d.GetId(), d, proto.Size(d), slow)
	if errors.Is(err, source.ErrInterest) && !asksToStart(d) {
		return nil // the chain could not start, which is no failure of the write's
	}
	return err
}

// asksToStart reports whether a delivery asks for a chain's first evaluation, by having no changes.
func asksToStart(d *protocol.Delivery) bool {
	return d.GetCommit() == 0 && len(d.GetQuads())+len(d.GetDeleted()) == 0
}

// evaluate serves the deliveries that have waited for one chain.
func (s *Service) evaluate(_ uint64, deliveries []*protocol.Delivery) error {
	var changed match.Commit
	upTo, primes := uint64(0), false
	for _, d := range deliveries {
		changed.Added, changed.Removed = append(changed.Added, quadsOf(d.GetQuads())...), append(changed.Removed, quadsOf(d.GetDeleted())...)
		upTo, primes = max(upTo, d.GetCommit()), primes || asksToStart(d)
	}
	for range maxRaces {
		if err := s.tryEvaluation(deliveries[0], upTo, changed, primes); !errors.Is(err, mailbox.ErrStale) {
			return err
		}
	}
	return fmt.Errorf("%w: several nodes keep evaluating the subscription %q", fault.ErrUnavailable, deliveries[0].GetName())
}

func (s *Service) tryEvaluation(which *protocol.Delivery, upTo uint64, changed match.Commit, primes bool) error {
	c, err := s.takeChain(which)
	if c == nil {
		return err
	}
	e := &evaluation{finder: s.newFinder(s.life, c.sub), chain: c, step: &mailbox.Revision{}, followed: c.Mailbox.Followed}
	began := s.shards.Runtime.Now()
	switch {
	case c.Mailbox.Primed && len(changed.Added)+len(changed.Removed) > 0:
		err = e.followQuads(upTo, changed)
	case c.Mailbox.Primed:
		err = e.catchUp(upTo)
	case primes:
		err = e.start()
	default:
		// The first evaluation will see these quads, since this step voids one under way elsewhere.
		err = e.revise()
	}
	if err == nil && c.Mailbox.Primed {
		c.pace.note(began, s.shards.Runtime.Now())
		s.keepChain(c)
	}
	return err
}

// chain is a subscription as this node last saw it.
type chain struct {
	*mailbox.Chain
	sub         *subscriber
	patternKeys []region.Set
	// isWide says that those lie in many shards, and notesWereSlow when the commits' notes last failed to come in time.
	isWide        bool
	notesWereSlow time.Time
	pace          pace
}

// takeChain returns nil if the chain has been removed. One that was kept may be out of date, which its next step shows.
func (s *Service) takeChain(which *protocol.Delivery) (*chain, error) {
	id := which.GetId()
	s.mu.Lock()
	kept := s.chains[id]
	delete(s.chains, id)
	s.mu.Unlock()
	if kept != nil {
		return kept, nil
	}
	found, err := s.mail.FindChain(s.life, which)
	if errors.Is(err, source.ErrNoSubscription) || err == nil && found.Mailbox.Id != id {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	sub, err := newSubscriber(found.Subscription)
	if err != nil {
		return nil, err
	}
	if sub.interest.Match != source.MatchChain {
		return nil, fmt.Errorf("the subscription %q is not a chain", sub.Name)
	}
	return &chain{Chain: found, sub: sub, patternKeys: patternKeysOf(sub)}, nil
}

func (s *Service) keepChain(c *chain) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.chains == nil || len(s.chains) >= maxKeptChains {
		s.chains = map[uint64]*chain{}
	}
	s.chains[c.sub.Id] = c
}

// evaluation is one attempt to bring a chain up to date.
type evaluation struct {
	*finder
	*chain
	// step is the next, and followed what the chain will have taken in with it.
	step     *mailbox.Revision
	followed uint64
	// commit is the stamp that new letters carry.
	commit uint64
	// loaded is nil unless several findings are being applied.
	loaded loadedSolutions
	// silent keeps solutions without telling of them.
	silent bool
}

// present returns a stamp that no acknowledged write is above, or 0 at level 1.
func (e *evaluation) present() (uint64, error) {
	session := e.shards.NewSnapshot()
	err := session.Confirm(e.life)
	return session.Stamp(), err
}

func (e *evaluation) start() error {
	if err := e.settle(); err != nil {
		return err
	}
	e.silent = !e.sub.interest.Initial
	// An earlier attempt may have kept some solutions.
	if err := e.compareWithPresent(); errors.Is(err, match.ErrLimit) {
		return fmt.Errorf("%w: a chain keeps all its solutions, and finding them failed: %w", source.ErrInterest, err)
	} else if err != nil {
		return err
	}
	e.step.Primed = true
	return e.revise()
}

// settle waits for the writes that prepared before the chain's watch was placed. They will not tell it of their commits, so it must see them now.
func (e *evaluation) settle() error {
	if !e.shards.InEra() {
		return nil
	}
	w, err := watchOf(e.Subscription)
	if err != nil {
		return err
	}
	return e.shards.Watches.Settle(e.life, w)
}

// compareWithPresent makes the solutions kept equal to all that hold now.
func (e *evaluation) compareWithPresent() (err error) {
	e.commit, err = e.present()
	if err != nil {
		return err
	}
	defer e.shards.NewSnapshotAt(e.commit).Hold()()
	current, err := e.rows.All(e.life, e.stateAt(e.commit))
	if err == nil {
		err = e.reconcileAll(current)
	}
	e.followed = max(e.followed, e.commit)
	return err
}

// tellOfLimit turns a limit into a letter, and returns any other error.
func (e *evaluation) tellOfLimit(err error) error {
	if !errors.Is(err, match.ErrLimit) {
		return err
	}
	e.tellOfLoss(err.Error())
	return nil
}

func (e *evaluation) tellOfLoss(limit string) {
	e.step.Letters = append(e.step.Letters, missedLetter("%s; subscribe anew to start from the present solutions", limit))
}

func (e *evaluation) revise() error {
	step := e.step
	step.Followed, e.step = e.followed, &mailbox.Revision{}
	return e.Revise(e.life, step)
}
