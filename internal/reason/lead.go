package reason

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxTries bounds the attempts that get a run no further.
	maxTries = 20
	// reportPause is the least time between saves that only show progress.
	reportPause = 500 * time.Millisecond
)

var errSuperseded = errors.New("the run has been cancelled, or has another leader")

// finalError is a failure that another attempt would meet too.
type finalError struct{ error }

// leader makes one attempt at a run.
type leader struct {
	*Service
	// run is saved whole, so it must be fit to resume from whenever a step is under way.
	run   *protocol.Run
	saved time.Time
	// earlier is the effort of earlier attempts.
	earlier *protocol.Effort
	steps   uint32
	// unswept says that earlier runs may have left triples, and exact that the buckets have held the whole closure of one snapshot.
	unswept, exact bool
	// replies holds each worker's last.
	replies []*protocol.ReasonReply
}

// lead claims a run, unless another node has since it was seen, and works until it ends or is held up.
func (s *Service) lead(seen *protocol.Run) error {
	attempt := s.shards.StampAbove(seen.Attempt)
	setLeading := func(attempt uint64) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.leading = attempt
	}
	setLeading(attempt)
	defer setLeading(0)
	claimed, err := s.change(s.life, func(r *protocol.Run) (*protocol.Run, error) {
		switch {
		case r.State == running && r.Attempt == attempt && r.Leader == s.shards.Peer:
		case r.State == running && r.Attempt == seen.Attempt:
			r.Attempt, r.Leader, r.Tries = attempt, s.shards.Peer, r.Tries+1
		default:
			return nil, errSuperseded
		}
		return r, nil
	})
	if err != nil {
		return err
	}
	l := &leader{Service: s, run: claimed, earlier: claimed.Effort, unswept: true}
	err = l.work()
	if err == nil || errors.Is(err, errSuperseded) || s.life.Err() != nil {
		return err
	}
	l.run.Error = err.Error()
	if _, final := errors.AsType[finalError](err); final || l.run.Tries >= maxTries {
		l.run.State, l.run.Ended = protocol.Run_STATE_FAILED, s.runtime.Now().UnixMilli()
	}
	return cmp.Or(l.save(), err)
}

// save writes the run to the register, if this attempt still has it.
func (l *leader) save() error {
	l.saved = l.runtime.Now()
	_, err := l.change(l.life, func(r *protocol.Run) (*protocol.Run, error) {
		mine := r.Id == l.run.Id && r.Attempt == l.run.Attempt && r.Leader == l.run.Leader
		if !mine || r.State != running && !proto.Equal(r, l.run) {
			return nil, errSuperseded
		}
		return l.run, nil
	})
	return err
}

// advance saves a run that has got further.
func (l *leader) advance(phase protocol.Run_Phase) error {
	l.run.Phase, l.run.Tries, l.run.Error = phase, 0, ""
	return l.save()
}

// enlist shares the run among the storage members that answer.
func (l *leader) enlist() error {
	candidates := l.storageMembers()
	errs := make([]error, len(candidates))
	l.replies = make([]*protocol.ReasonReply, len(candidates))
	ask := func(peers []string, call *protocol.Reason) {
		run.Each(l.runtime, len(peers), maxWorkers, func(i int) { l.replies[i], errs[i] = l.call(l.life, peers[i], call) })
	}
	ask(candidates, &protocol.Reason{Op: &protocol.Reason_Leading{}})
	l.run.Workers = nil
	for i, peer := range candidates {
		if errs[i] == nil {
			l.run.Workers = append(l.run.Workers, peer)
		}
	}
	if len(l.run.Workers) == 0 {
		return errors.New("no storage member answers")
	}
	// Saved first, so that whoever cancels the run knows whom to stop.
	if err := l.save(); err != nil {
		return err
	}
	l.replies, errs = make([]*protocol.ReasonReply, len(l.run.Workers)), make([]error, len(l.run.Workers))
	ask(l.run.Workers, &protocol.Reason{Op: &protocol.Reason_Enlist{Enlist: proto.CloneOf(l.run)}})
	return cmp.Or(errs...)
}

// perform has all workers take some steps, each when all have ended the one before.
func (l *leader) perform(kinds ...protocol.Step_Kind) error {
	for _, kind := range kinds {
		l.steps++
		step := &protocol.Step{Number: l.steps, Kind: kind, Done: l.run.Done, Next: l.run.Next}
		call := &protocol.Reason{Attempt: l.run.Attempt, Op: &protocol.Reason_Step{Step: step}}
		for ended := make([]bool, len(l.replies)); slices.Contains(ended, false); {
			if err := l.poll(call, ended); err != nil {
				return err
			}
			if l.runtime.Now().Sub(l.saved) >= reportPause {
				if err := l.save(); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// poll asks all the workers, since one that has ended its step still counts what comes to its door.
func (l *leader) poll(call *protocol.Reason, ended []bool) error {
	errs := make([]error, len(ended))
	run.Each(l.runtime, len(ended), maxWorkers, func(i int) {
		reply, err := l.call(l.life, l.run.Workers[i], call)
		errs[i] = err
		if err != nil {
			return
		}
		l.replies[i], ended[i] = reply, reply.GetYes()
		if reply.GetFailure() != "" {
			errs[i] = fmt.Errorf("%s: %s", l.run.Workers[i], reply.Failure)
			if reply.Final {
				errs[i] = finalError{errors.New(reply.Failure)}
			}
		}
	})
	total := &protocol.Effort{}
	proto.Merge(total, l.earlier)
	for _, reply := range l.replies {
		e := reply.GetEffort()
		total.Read += e.GetRead()
		total.Swapped += e.GetSwapped()
		total.Derived += e.GetDerived()
		total.Stored += e.GetStored()
		total.Removed += e.GetRemoved()
		total.Peak = max(total.Peak, e.GetPeak())
	}
	total.StoredSwapping = l.run.Effort.GetStoredSwapping()
	if l.run.Phase == protocol.Run_PHASE_SWAPPING {
		total.StoredSwapping = total.Stored
	}
	l.run.Effort = total
	return cmp.Or(errs...)
}
