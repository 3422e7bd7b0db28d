// Package reason has a swarm compute and store the closure of its quads.
//
// A run's state is one register. Its leader steps the storage members, the
// workers, through MARVIN's divide-conquer-swap and then through semi-naive rounds
// over the index, until a round stores nothing. The stamps of writes tell one
// round's triples from the next, so nothing in memory matters: when a node dies,
// the run is claimed anew and repeats the phase or round that was under way.
package reason

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/graph"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason/route"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxWorkers bounds the members that share a run, and so the calls made at once.
	maxWorkers = 256
	// followPause is how often Wait looks at the run.
	followPause = 100 * time.Millisecond
)

// ErrOptions marks Options that name no ruleset or routing.
var ErrOptions = errors.New("cannot reason")

// ErrBusy means that another kind of run is under way.
var ErrBusy = errors.New("another run is under way")

// Options say what a run does. The zero value closes the data under RDFS.
type Options struct {
	// Rules is one of rules.Names, and Routing one of route.Names.
	Rules, Routing string
	// Graphs are those whose quads are premises.
	Graphs rights.Filter
	// Clear removes the inferred triples instead.
	Clear bool
}

// Service is one node's part in reasoning. It does nothing while no run is under way.
type Service struct {
	life     context.Context
	quads    graph.Store
	shards   *shard.Node
	runtime  run.Runtime
	register []byte

	mu sync.Mutex
	// watching is set while watch runs, and woken if it must look once more.
	watching, woken bool
	bell            run.Bell
	// leading is the attempt that this node leads, or 0.
	leading uint64
	worker  *worker
}

// Open starts a Service, which works until life ends. Runs are kept in the register with the given key.
func Open(life context.Context, quads graph.Store, register []byte) (*Service, error) {
	s := &Service{life: life, quads: quads, shards: quads.Shards(), runtime: quads.Shards().Runtime, register: register}
	s.bell = s.runtime.NewBell()
	// The register's holders take up a run that every node was stopped in.
	held, err := s.shards.CountLocal(region.Set{Spans: region.Spans{region.Prefix(register)}})
	if held > 0 {
		s.wake()
	}
	return s, err
}

// Start starts a run, or joins one of the same rules and graphs that is under way. The run does not depend on this node.
func (s *Service) Start(ctx context.Context, o Options) error {
	o.Rules, o.Routing = cmp.Or(o.Rules, rules.Names[0]), cmp.Or(o.Routing, route.Names[0])
	_, errRules := rules.Named(o.Rules)
	_, errRouting := route.Named(o.Routing)
	if err := cmp.Or(errRules, errRouting); err != nil {
		return fmt.Errorf("%w: %w", ErrOptions, err)
	}
	if o.Clear {
		o.Rules, o.Routing, o.Graphs = "", "", rights.Filter{}
	}
	id, now := s.runtime.Random(), s.runtime.Now().UnixMilli()
	_, err := s.change(ctx, func(old *protocol.Run) (*protocol.Run, error) {
		same := old.Rules == o.Rules && proto.Equal(old.Graphs, o.Graphs.Message())
		switch {
		case old.Id == id, old.State == running && same:
			return old, nil
		case old.State == running:
			return nil, fmt.Errorf("%w (%s); wait for it, or stop it with `reason --cancel`", ErrBusy, cmp.Or(old.Rules, "clearing"))
		}
		r := &protocol.Run{Id: id, Rules: o.Rules, Routing: o.Routing, State: running, Attempt: old.Attempt, Started: now, Graphs: o.Graphs.Message()}
		widenBasis(r, old)
		if old.State == complete && !old.Disturbed && same {
			r.BuildsOn, r.Epoch, r.Done, r.Digest, r.Inferred = true, old.Epoch, old.Done, old.Digest, old.Inferred
		}
		return r, nil
	})
	if err == nil {
		s.wakeAll(ctx, s.storageMembers())
	}
	return err
}

// Cancel stops the run under way, if there is one. What it has stored stays.
func (s *Service) Cancel(ctx context.Context) error {
	if r, err := s.read(ctx); err != nil || r.State != running {
		return err
	}
	r, err := s.change(ctx, func(r *protocol.Run) (*protocol.Run, error) {
		if r.State == running {
			r.State, r.Error, r.Ended = protocol.Run_STATE_CANCELLED, "", s.runtime.Now().UnixMilli()
		}
		return r, nil
	})
	if err == nil {
		s.wakeAll(ctx, r.Workers)
	}
	return err
}

// Wait returns the status once no run is under way.
func (s *Service) Wait(ctx context.Context) (status.Reasoning, error) {
	for {
		report, err := s.Status(ctx)
		if err != nil || report.State != status.ReasoningRunning {
			return report, err
		}
		if err := run.Sleep(ctx, s.runtime, followPause); err != nil {
			return report, err
		}
	}
}

// Status describes the latest run. It reads the register and the shards' tallies, and no quads.
func (s *Service) Status(ctx context.Context) (status.Reasoning, error) {
	r, err := s.read(ctx)
	if err != nil || r.State == protocol.Run_STATE_NONE {
		return status.Reasoning{State: status.ReasoningNone}, err
	}
	census, err := s.quads.Census(ctx)
	e := r.Effort
	report := status.Reasoning{
		State: lowerName(r.State), Inferred: census.Inferred, Rules: r.Rules, Routing: r.Routing, Error: r.Error, Graphs: patternsOf(r),
		Nodes: len(r.Workers), Incremental: r.Incremental, Rounds: int(r.Rounds),
		Seconds: float64(max(0, cmp.Or(r.Ended, s.runtime.Now().UnixMilli())-r.Started)) / 1000,
		Read:    e.GetRead(), Swapped: e.GetSwapped(), Derived: e.GetDerived(), Stored: e.GetStored(),
		StoredSwapping: e.GetStoredSwapping(), Removed: e.GetRemoved(), Peak: e.GetPeak(),
	}
	switch {
	case r.State == running:
		report.Phase, report.Leader = lowerName(r.Phase), r.Leader
		if r.Leader == "" || r.Leader != s.shards.Peer && !s.shards.Roster.Alive(r.Leader) {
			// Whoever started the run may have died before telling anyone.
			members := s.storageMembers()
			s.wakeAll(ctx, members[:min(1, len(members))])
		}
	case r.State == complete && r.Rules == "":
		report.State = status.ReasoningCleared
	case r.State == complete:
		report.UpToDate = !r.Disturbed && census == reading.Census{Digest: r.Digest, Inferred: r.Inferred}
	}
	return report, err
}

// lowerName turns STATE_RUNNING into running.
func lowerName(value fmt.Stringer) string {
	_, name, _ := strings.Cut(value.String(), "_")
	return strings.ToLower(name)
}

func (s *Service) storageMembers() (peers []string) {
	for _, m := range s.shards.Roster.Members() {
		if m.Alive && m.Role == member.Storage && len(peers) < maxWorkers {
			peers = append(peers, m.Peer)
		}
	}
	return peers
}

func (s *Service) wakeAll(ctx context.Context, peers []string) {
	run.Each(s.runtime, len(peers), maxWorkers, func(i int) {
		_, _ = s.call(ctx, peers[i], &protocol.Reason{Op: &protocol.Reason_Wake{}}) // one that misses it sees the register in time
	})
}
