package mailbox

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxFeeds bounds those open at one node.
	maxFeeds = 1 << 16
	// maxHeldBytes bounds the letters that a feed holds ahead of its client, plus one bundle.
	maxHeldBytes = 512 << 10
	// A feed without a name acknowledges by itself after so many letters or bytes.
	selfAckLetters = 4096
	selfAckBytes   = 4 << 20
	// cutOffPatience is how long a feed's mailbox may be out of reach before its client is told.
	cutOffPatience = 30 * time.Second
)

// Feed reads one mailbox. It belongs to one goroutine.
type Feed struct {
	s       *Service
	token   uint64
	durable bool
	// box is the mailbox as it was when the feed opened.
	box  *protocol.Mailbox
	bell run.Bell
	// acknowledged is the last letter that the feed acknowledged by itself, and unacknowledged the bytes since.
	acknowledged   uint64
	unacknowledged int

	// Service.mu guards the rest. Letters up to given have been returned; held are the next ones.
	given     uint64
	held      []*protocol.Letter
	heldBytes int
	// last is the highest number known to be taken. If stale, there are likely more.
	last  uint64
	stale bool
	// reached is when the mailbox was last read, and trouble why it has not been since.
	reached time.Time
	trouble error
	ended   error
}

// Open makes the subscription, or resumes the one that has its name and interest. It gives sub its office, and a name unless it is durable.
func (s *Service) Open(ctx context.Context, sub *protocol.Subscription) (*Feed, error) {
	if err := s.giveAddress(ctx, sub); err != nil {
		return nil, err
	}
	return s.openFeed(ctx, &protocol.MailOpen{Subscription: sub})
}

func (s *Service) openFeed(ctx context.Context, open *protocol.MailOpen) (*Feed, error) {
	s.mu.Lock()
	full := len(s.feeds) >= maxFeeds
	s.mu.Unlock()
	if full {
		return nil, fmt.Errorf("this node has reached its limit of %d subscribers; use another", maxFeeds)
	}
	rt, sub := s.Shards.Runtime, open.Subscription
	f := &Feed{s: s, token: rt.Random() | 1, durable: sub.Durable, bell: rt.NewBell()}
	open.Feed, open.Reader = f.token, s.Shards.Peer
	first := firstOfficeOf(sub.Name)
	if _, isNamed := officeInName(sub.Name); isNamed || open.Resumes {
		first = officeOf(sub)
	}
	box, err := s.request(ctx, first, &protocol.Mail{Op: &protocol.Mail_Open{Open: open}})
	if err == nil && box.GetId() == 0 {
		box, err = s.request(ctx, officeOf(box), &protocol.Mail{Op: &protocol.Mail_Open{Open: open}})
	}
	if err != nil {
		return nil, err
	}
	if box.GetName() != sub.Name || box.Id == 0 {
		return nil, errors.New("the answer of the mailbox's owner is malformed")
	}
	f.box, f.given, f.last, f.reached = box, box.Acknowledged, box.Last, rt.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.feeds, s.byToken[f.token], s.byName[box.Name] = append(s.feeds, f), f, f
	if !s.polling {
		s.polling = true
		rt.Go(s.pollLoop)
	}
	return f, nil
}

// Mailbox returns the mailbox as it was when the feed opened.
func (f *Feed) Mailbox() *protocol.Mailbox { return f.box }

// Prime returns once the chain's first evaluation is complete.
func (f *Feed) Prime(ctx context.Context) error {
	chain := &protocol.Delivery{Name: f.box.Name, Id: f.box.Id, Office: f.box.Office}
	_, err := f.s.request(ctx, officeOf(chain), &protocol.Mail{Op: &protocol.Mail_Prime{Prime: chain}})
	f.s.mu.Lock()
	defer f.s.mu.Unlock()
	f.stale = true
	return err
}

// Next waits for letters, and returns them with the number of the first.
func (f *Feed) Next(ctx context.Context) (first uint64, letters []*protocol.Letter, err error) {
	s := f.s
	for pause := time.Millisecond; ; {
		s.mu.Lock()
		first, size := f.given+1, f.heldBytes
		letters, err := f.take()
		behind := f.last > f.given || f.stale
		s.mu.Unlock()
		if len(letters) > 0 || err != nil {
			f.acknowledgeUnnamed(first-1, size)
			return first, letters, err
		}
		wait := time.Hour
		if behind {
			if found, err := f.pull(ctx); err != nil {
				return 0, nil, err
			} else if found {
				continue
			}
			// News travels as soon as a round is agreed, up to storeDelay before it is stored.
			wait, pause = pause, min(2*pause, pollInterval)
		}
		if err := f.bell.Wait(ctx, wait); err != nil {
			return 0, nil, err
		}
	}
}

// take returns the held letters up to one that reports a loss, or the error that is due.
func (f *Feed) take() ([]*protocol.Letter, error) {
	n := slices.IndexFunc(f.held, func(l *protocol.Letter) bool { return l.Missed != "" })
	switch {
	case f.ended != nil:
		return nil, f.ended
	case n == 0:
		missed := &source.MissedError{Seq: f.given + 1, Cause: f.held[0].Missed}
		f.advance(1)
		return nil, missed
	case len(f.held) == 0 && f.trouble != nil && f.s.Shards.Runtime.Now().Sub(f.reached) > cutOffPatience:
		err := f.trouble
		f.trouble = nil
		return nil, err
	case n < 0:
		n = len(f.held)
	}
	letters := f.held[:n:n]
	f.advance(n)
	return letters, nil
}

func (f *Feed) advance(letters int) {
	f.given, f.held = f.given+uint64(letters), f.held[letters:]
	if len(f.held) == 0 {
		f.held, f.heldBytes = nil, 0
	}
}

// hold keeps the part of a bundle that comes next, and reports whether more may follow.
func (f *Feed) hold(bundle *protocol.Bundle, size int) bool {
	next := f.given + uint64(len(f.held)) + 1
	if bundle.First > next || f.heldBytes >= maxHeldBytes {
		return false
	}
	if known := next - bundle.First; known < uint64(len(bundle.Letters)) {
		f.held, f.heldBytes = append(f.held, bundle.Letters[known:]...), f.heldBytes+size
	}
	return true
}

// pull reads the next letters from the mailbox, and reports whether Next has something to return.
func (f *Feed) pull(ctx context.Context) (found bool, err error) {
	s := f.s
	s.mu.Lock()
	given := f.given
	s.mu.Unlock()
	var box *protocol.Mailbox
	var malformed error
	// The mailbox's key sorts before those of its letters.
	spans := append(region.Spans{region.Point(keyOf(mailboxKind, f.box))}, bundles(f.box, given+1, store.MaxStamp)...)
	err = s.Shards.NewSession().Entries(ctx, spans, func(e store.Entry) bool {
		if e.Key[2] == mailboxKind {
			box = &protocol.Mailbox{}
			malformed = decode(e.Value, box)
			return malformed == nil && box.Feed == f.token
		}
		bundle := &protocol.Bundle{}
		malformed = decode(e.Value, bundle)
		s.mu.Lock()
		defer s.mu.Unlock()
		return malformed == nil && f.hold(bundle, len(e.Value))
	})
	if malformed != nil || ctx.Err() != nil {
		return false, errors.Join(malformed, ctx.Err())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	f.learn(box, err)
	f.stale = false
	if err == nil && f.ended == nil && len(f.held) == 0 && box.Dropped > f.given {
		f.given = box.Dropped
		return false, &source.MissedError{Seq: box.Dropped, Cause: fmt.Sprintf(
			"the subscriber fell behind, and numbers %d to %d left its mailbox, which keeps %d MiB for 7 days", given+1, box.Dropped, s.MaxBytes>>20)}
	}
	return len(f.held) > 0 || f.ended != nil, nil
}

// learn takes in a reading of the mailbox, which is nil if it is gone.
func (f *Feed) learn(box *protocol.Mailbox, err error) {
	switch {
	case f.s.life.Err() != nil:
		f.ended = errStopped
	case err != nil:
		f.trouble = err
	case box.GetId() != f.box.Id:
		f.ended = fmt.Errorf("%w: %q has been removed", source.ErrSubscription, f.box.Name)
	case box.Feed != f.token:
		f.ended = takenOver(f.box.Name)
	default:
		f.last, f.reached, f.trouble = max(f.last, box.Last), f.s.Shards.Runtime.Now(), nil
	}
}

var errStopped = fmt.Errorf("%w: this node has stopped", fault.ErrUnavailable)

// acknowledgeUnnamed keeps the mailbox of a subscription without a name small.
func (f *Feed) acknowledgeUnnamed(seq uint64, size int) {
	f.unacknowledged += size
	if f.durable || seq < f.acknowledged+selfAckLetters && f.unacknowledged < selfAckBytes {
		return
	}
	f.acknowledged, f.unacknowledged = seq, 0
	f.s.Shards.Runtime.Go(func() {
		_ = f.s.Acknowledge(f.s.life, f.box.Name, seq) // the next one makes up for a failure
	})
}

// Close stops the feed, and removes a subscription that has no name.
func (f *Feed) Close(ctx context.Context) error {
	s := f.s
	s.mu.Lock()
	ended := f.ended != nil
	f.ended = errors.New("the subscription has been closed")
	s.feeds = slices.DeleteFunc(s.feeds, func(o *Feed) bool { return o == f })
	delete(s.byToken, f.token)
	if s.byName[f.box.Name] == f {
		delete(s.byName, f.box.Name)
	}
	s.mu.Unlock()
	f.bell.Ring()
	switch {
	case ended:
		return nil
	case f.durable:
		which := &protocol.Mailbox{Name: f.box.Name, Id: f.box.Id, Feed: f.token}
		_, _ = s.request(ctx, officeOf(f.box), &protocol.Mail{Op: &protocol.Mail_Detach{Detach: which}}) // it only saves gossip
		return nil
	}
	if err := s.Remove(ctx, f.box); !errors.Is(err, source.ErrNoSubscription) {
		return err
	}
	return nil
}

// boxOfOpen returns the mailbox of this name that a feed here reads, or nil.
func (s *Service) boxOfOpen(name string) *protocol.Mailbox {
	s.mu.Lock()
	defer s.mu.Unlock()
	if f := s.byName[name]; f != nil && f.ended == nil {
		return f.box
	}
	return nil
}

func (s *Service) openAmong(tokens []uint64) []uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(tokens), func(token uint64) bool { return s.byToken[token] == nil })
}
