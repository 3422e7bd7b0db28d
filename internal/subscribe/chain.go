package subscribe

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// A chain keeps each solution that it has reported under the key of every seed
// that the solution grows from. An evaluation reads the mailbox, then compares
// the solutions that now grow from some seeds with those kept, and stores the
// difference only if no other evaluation came between. Every stored change is
// followed by an evaluation of its seeds, so the last one sees the truth.
//
// A quad whose write is under way shows in some indexes and not yet in others. So
// only a change that can break a solution removes it, or it could come, go and come again.

const (
	// revisionBytes is the size at which a chain's step ends.
	revisionBytes = 2 << 20
	// maxSolutionBytes bounds all the copies that a chain keeps of one solution.
	maxSolutionBytes = 24 << 20
	// maxRaces bounds how often an evaluation starts again because another came between.
	maxRaces = 16
	// maxKeptChains bounds those that a node remembers, which saves their next evaluation a read.
	maxKeptChains = 256
)

// HasChains reports whether quads that are stored by now must be shown to UpdateChains.
func (s *Service) HasChains(ctx context.Context) (bool, error) {
	notices, err := s.recentNotices(ctx)
	return len(chainKind.shapesIn(notices)) > 0, err
}

// UpdateChains has the chains take in chunks whose quads can be read.
func (s *Service) UpdateChains(ctx context.Context, chunks []shard.Chunk) error {
	notices, err := s.recentNotices(ctx)
	x := s.newIndex(notices, chainKind)
	if err != nil || x == nil {
		return err
	}
	var changes []change
	for _, chunk := range chunks {
		more, err := changesOf(chunk.Bytes)
		if err != nil {
			return err
		}
		changes = append(changes, more...)
	}
	if err := x.load(ctx, changes); err != nil || len(x.found) == 0 {
		return err
	}
	out := postBuffer{send: func(deliveries []*protocol.Delivery) error { return s.mail.Touch(ctx, deliveries) }}
	lastTold := map[*subscriber]int{}
	for i, c := range changes {
		x.each(c.Quad, func(sub *subscriber) {
			if lastTold[sub] != i+1 && sub.query.Concerns(c.Quad) {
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
	err := s.evaluations.Do(ctx, d.GetId(), d, proto.Size(d))
	if errors.Is(err, source.ErrInterest) && !asksToStart(d) {
		return nil // the chain could not start, which is no failure of the write's
	}
	return err
}

// asksToStart reports whether a delivery asks for a chain's first evaluation, by having no changes.
func asksToStart(d *protocol.Delivery) bool { return len(d.GetQuads())+len(d.GetDeleted()) == 0 }

// evaluate serves the deliveries that have waited for one chain.
func (s *Service) evaluate(id uint64, deliveries []*protocol.Delivery) error {
	var puts, deletes []rdf.Quad
	primes := false
	for _, d := range deliveries {
		puts, deletes = append(puts, quadsOf(d.GetQuads())...), append(deletes, quadsOf(d.GetDeleted())...)
		primes = primes || asksToStart(d)
	}
	name := deliveries[0].GetName()
	for range maxRaces {
		if err := s.tryEvaluation(name, id, puts, deletes, primes); !errors.Is(err, mailbox.ErrStale) {
			return err
		}
	}
	return fmt.Errorf("%w: several nodes keep evaluating the subscription %q", fault.ErrUnavailable, name)
}

func (s *Service) tryEvaluation(name string, id uint64, puts, deletes []rdf.Quad, primes bool) error {
	c, err := s.takeChain(name, id)
	if c == nil {
		return err
	}
	e := &evaluation{Service: s, chain: c, solver: c.sub.query.NewEvaluator(), step: &mailbox.Revision{}}
	switch {
	case c.Mailbox.Primed:
		err = e.follow(puts, deletes)
	case primes:
		err = e.start()
	default:
		// The first evaluation will see these quads, since this step voids one under way elsewhere.
		err = e.revise()
	}
	if err == nil && c.Mailbox.Primed {
		s.keepChain(c)
	}
	return err
}

// chain is a subscription as this node last saw it.
type chain struct {
	*mailbox.Chain
	sub *subscriber
}

// takeChain returns nil if the chain has been removed. One that was kept may be out of date, which its next step shows.
func (s *Service) takeChain(name string, id uint64) (*chain, error) {
	s.mu.Lock()
	kept := s.chains[id]
	delete(s.chains, id)
	s.mu.Unlock()
	if kept != nil {
		return kept, nil
	}
	found, err := s.mail.FindChain(s.life, name)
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
		return nil, fmt.Errorf("the subscription %q is not a chain", name)
	}
	return &chain{found, sub}, nil
}

func (s *Service) keepChain(c *chain) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.chains == nil || len(s.chains) >= maxKeptChains {
		s.chains = map[uint64]*chain{}
	}
	s.chains[c.sub.id] = c
}

// evaluation is one attempt to bring a chain up to date.
type evaluation struct {
	*Service
	*chain
	solver *match.Evaluator
	step   *mailbox.Revision
	// silent keeps solutions without telling of them.
	silent bool
}

func (e *evaluation) read() source.Source {
	if e.sub.interest.Inferred {
		return source.WithInferred(e.quads).Read()
	}
	return e.quads.Read()
}

func (e *evaluation) start() error {
	e.silent = !e.sub.interest.Initial
	current, err := e.solver.All(e.life, e.read())
	if err == nil {
		// An earlier attempt may have kept some.
		err = e.reconcile([]region.Span{region.Prefix(mailbox.ChainPrefix(e.Mailbox))}, current, func(match.Key) bool { return true })
	}
	if errors.Is(err, match.ErrLimit) {
		return fmt.Errorf("%w: a chain keeps all its solutions, and finding them failed: %w", source.ErrInterest, err)
	} else if err != nil {
		return err
	}
	e.step.Primed = true
	return e.revise()
}

func (e *evaluation) follow(puts, deletes []rdf.Quad) error {
	seeds := e.solver.Seeds(puts, deletes)
	spans, breaks := make([]region.Span, len(seeds)), map[match.Key]bool{}
	for i, seed := range seeds {
		breaks[seed.Key] = seed.Breaks
		spans[i] = region.Prefix(append(mailbox.ChainPrefix(e.Mailbox), seed.Key[:]...))
	}
	current, err := e.solver.Grow(e.life, e.read(), seeds)
	if err == nil {
		err = e.reconcile(spans, current, func(seed match.Key) bool { return breaks[seed] })
	}
	if errors.Is(err, match.ErrLimit) {
		e.step.Letters = append(e.step.Letters, missedLetter("%v; subscribe anew to start from the present solutions", err))
	} else if err != nil {
		return err
	}
	// Even an empty step is taken, so that an older evaluation cannot follow it.
	return e.revise()
}

// reconcile makes the solutions kept in some spans equal to the current ones, but
// removes only those under a seed that breaks.
func (e *evaluation) reconcile(spans []region.Span, current []match.Row, breaks func(seed match.Key) bool) error {
	holds := make(map[match.Key]bool, len(current))
	identities := make([]match.Key, len(current))
	for i, row := range current {
		identities[i] = e.solver.Identity(row)
		holds[identities[i]] = true
	}
	kept := map[match.Key]bool{}
	var failure error
	err := e.Entries(e.life, region.Union(spans), func(entry mailbox.Entry) bool {
		if len(entry.Key) < 2*len(match.Key{}) {
			failure = errors.New("a stored solution has a malformed key")
			return false
		}
		keys := entry.Key[len(entry.Key)-2*len(match.Key{}):]
		seed, identity := match.Key(keys), match.Key(keys[len(match.Key{}):])
		if !holds[identity] && !breaks(seed) {
			return true
		}
		if !kept[identity] && !holds[identity] {
			var row match.Row
			row, failure = e.solver.DecodeRow(entry.Value)
			if failure == nil {
				failure = e.record(identity, row, false)
			}
		}
		kept[identity] = true
		return failure == nil
	})
	err = errors.Join(err, failure)
	if err != nil {
		return err
	}
	for i, row := range current {
		if !kept[identities[i]] {
			kept[identities[i]] = true
			if err := e.record(identities[i], row, true); err != nil {
				return err
			}
		}
	}
	return nil
}

// record adds to the step that a solution has come or gone.
func (e *evaluation) record(identity match.Key, row match.Row, holds bool) error {
	var value []byte
	seeds := e.solver.SeedKeys(row)
	if holds {
		value = row.Encode()
		if len(value)*len(seeds) > maxSolutionBytes {
			return fmt.Errorf("%w: a solution's size times the number of patterns is over %d MiB", match.ErrLimit, maxSolutionBytes>>20)
		}
	}
	for _, seed := range seeds {
		key := slices.Concat(mailbox.ChainPrefix(e.Mailbox), seed[:], identity[:])
		e.step.Entries, e.step.Size = append(e.step.Entries, mailbox.Entry{Key: key, Value: value}), e.step.Size+len(key)+len(value)
	}
	if !e.silent {
		letter := solutionLetter(e.sub.interest.Notify, e.solver, row)
		letter.Removed = !holds
		e.step.Letters, e.step.Size = append(e.step.Letters, letter), e.step.Size+proto.Size(letter)
	}
	if e.step.Size < revisionBytes {
		return nil
	}
	return e.revise()
}

func (e *evaluation) revise() error {
	step := e.step
	e.step = &mailbox.Revision{}
	return e.Revise(e.life, step)
}
