package reason

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/reason/bucket"
	"github.com/triplemesh/triplemesh/internal/reason/route"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// stepPatience is how long a call waits for a step to end before it reports progress.
	stepPatience = 500 * time.Millisecond
	// stopPatience is how long a dismissed worker is waited for.
	stopPatience = 30 * time.Second
)

// worker is a node's part in one attempt. It takes one step at a time, while
// other workers' calls reach its pool and its door.
type worker struct {
	*Service
	// premises are the graphs that the run reasons over.
	premises rights.Filter
	ctx      context.Context
	stop     context.CancelFunc

	attempt, epoch uint64
	rules          rules.Ruleset
	peers          []string
	self           int

	// These belong to the step under way.
	step     *protocol.Step
	compiled compiled
	leaving  leaving

	// lock guards the rest.
	lock sync.Mutex
	// busy counts the steps and calls under way.
	busy    int
	waiters []run.Bell
	number  uint32
	reply   *protocol.ReasonReply
	pool    route.Pool[rules.Triple]
	// share is nil until it has been filled.
	share *bucket.Share
	roams bool
	// arrived holds the pool's triples that the share has yet to take in.
	arrived []rules.Triple
	door    door
}

// enlist replaces the worker of any earlier attempt.
func (s *Service) enlist(r *protocol.Run) (err error) {
	w := &worker{Service: s, attempt: r.GetAttempt(), epoch: r.GetEpoch(), peers: r.GetWorkers(), premises: rights.FilterOf(r.GetGraphs())}
	w.self = slices.Index(w.peers, s.shards.Peer)
	if w.self < 0 || len(w.peers) > maxWorkers || s.shards.StampAbove(w.attempt) <= w.attempt {
		return errMalformed
	}
	if r.Rules != "" {
		w.rules, err = rulesOf(r)
		if err != nil {
			return err
		}
		w.pool.Policy, err = route.Named(r.Routing)
		if err != nil {
			return err
		}
	}
	w.pool.Self, w.pool.Nodes, w.pool.Rand = w.self, len(w.peers), rand.New(rand.NewPCG(s.runtime.Random(), 0))
	w.roams = roams(r)
	w.leaving.byDoor = make([][]rules.Triple, len(w.peers))
	w.reply = &protocol.ReasonReply{Yes: true, Effort: &protocol.Effort{}}

	defer s.wake()
	s.mu.Lock()
	defer s.mu.Unlock()
	if old := s.worker; old != nil && old.attempt >= w.attempt {
		return nil
	} else if old != nil {
		old.quit()
	}
	w.ctx, w.stop = context.WithCancel(s.life)
	s.worker = w
	return nil
}

// dismiss stops the worker, unless it serves a later attempt, and waits for its last write.
func (s *Service) dismiss(ctx context.Context, attempt uint64) error {
	s.mu.Lock()
	w := s.worker
	s.mu.Unlock()
	if w == nil || w.attempt > attempt {
		return nil
	}
	w.quit()
	err := w.await(ctx, stopPatience, func() bool { return w.busy == 0 })
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.worker == w {
		s.worker = nil
	}
	return err
}

// quit has the worker's steps end, and frees its buckets.
func (w *worker) quit() {
	w.stop()
	w.closeShare()
}

// update changes what the lock guards, and tells those who wait.
func (w *worker) update(change func()) {
	w.lock.Lock()
	defer w.lock.Unlock()
	change()
	for _, bell := range w.waiters {
		bell.Ring()
	}
	w.waiters = nil
}

// await returns once a condition on what the lock guards holds, or patience runs out.
func (w *worker) await(ctx context.Context, patience time.Duration, holds func() bool) error {
	deadline, bell := w.runtime.Now().Add(patience), w.runtime.NewBell()
	for {
		w.lock.Lock()
		left := deadline.Sub(w.runtime.Now())
		if holds() || left <= 0 {
			w.lock.Unlock()
			return nil
		}
		w.waiters = append(w.waiters, bell)
		w.lock.Unlock()
		if err := bell.Wait(ctx, left); err != nil {
			return err
		}
	}
}

func (w *worker) enter() (entered bool) {
	w.update(func() {
		entered = w.ctx.Err() == nil
		if entered {
			w.busy++
		}
	})
	return entered
}

func (w *worker) leave() { w.update(func() { w.busy-- }) }

func (w *worker) serveStep(ctx context.Context, step *protocol.Step) (reply *protocol.ReasonReply, err error) {
	w.update(func() {
		switch {
		case step.GetNumber() == w.number:
		case step.GetNumber() == w.number+1 && w.reply.Yes:
			w.number, w.reply.Yes, w.step = step.Number, false, step
			w.busy++
			w.runtime.Go(w.takeStep)
		default:
			err = errNotEnlisted
		}
	})
	if err == nil {
		err = w.await(ctx, stepPatience, func() bool { return w.reply.Yes })
	}
	w.update(func() { reply = proto.CloneOf(w.reply) })
	return reply, err
}

func (w *worker) takeStep() {
	defer w.leave()
	err := w.readFrom(w.step.Next.GetInferred())
	if err == nil {
		err = w.dispatchStep()
	}
	w.update(func() {
		w.reply.Yes = true
		if err != nil {
			w.reply.Failure, w.reply.Final = err.Error(), errors.Is(err, rules.ErrLimit)
		}
	})
}

func (w *worker) dispatchStep() error {
	switch w.step.Kind {
	case protocol.Step_KIND_DIVIDE, protocol.Step_KIND_SWAP, protocol.Step_KIND_DRAIN:
		return nil
	case protocol.Step_KIND_FILL:
		return w.fill()
	case protocol.Step_KIND_CONQUER:
		return w.conquer()
	case protocol.Step_KIND_ROAM:
		return w.swap()
	case protocol.Step_KIND_HAND_OVER:
		return w.handOver()
	case protocol.Step_KIND_KEEP:
		return w.keep()
	case protocol.Step_KIND_ROUND:
		return w.round()
	case protocol.Step_KIND_STORE:
		return w.emptyDoor()
	case protocol.Step_KIND_SWEEP:
		return w.sweep()
	}
	return errors.New("it does not know this step; it may run an older version")
}
