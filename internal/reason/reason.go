// Package reason has a swarm compute and store the closure of its quads.
//
// A run's state is one register. Its leader steps the storage members, the workers, through MARVIN's divide-conquer-swap
// (swap.go, on package bucket). If that may have missed conclusions, semi-naive rounds over the index follow, until one stores
// nothing (round.go). The stamps of writes tell one round's triples from the next, so nothing in memory matters: when a node
// dies, the run is claimed anew and repeats the phase or round that was under way.
//
// Once a run is complete, one node can revise its closure from the history of the changes since (revise.go). A later run tries
// that first, and so does the follower after every commit (follow.go).
package reason

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/graph"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason/route"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxWorkers bounds the members that share a run, and so the calls made at once.
	maxWorkers = 256
	// followPause is how often Wait looks at the run.
	followPause = 100 * time.Millisecond
)

// ErrOptions marks Options that name no ruleset or routing, or whose own rules are malformed.
var ErrOptions = errors.New("cannot reason")

// ErrBusy means that another kind of run is under way.
var ErrBusy = errors.New("another run is under way")

// Options say what a run does. The zero value closes the data under RDFS.
type Options struct {
	// Rules is as for rules.Named, and Routing one of route.Names.
	Rules, Routing string
	// OwnRules are added to those, and are as for rules.ParseOwn.
	OwnRules string
	// Graphs are those whose quads are premises.
	Graphs rights.Filter
	// Follow keeps the closure after every later commit. Without Rules, OwnRules and Graphs, it keeps those of the last run.
	Follow bool
	// Clear removes the inferred triples instead, and ends following.
	Clear bool
}

// Config is what a Service is handed by its member.
type Config struct {
	Quads graph.Store
	// Register is the key under which runs are kept.
	Register []byte
	// RequireCommits fails while the swarm is at level 1.
	RequireCommits func() error
	// NewScratch is as in bucket.Config.
	NewScratch func() (writing.Scratch, error)
}

// Service is one node's part in reasoning. It does nothing while no run is under way and nothing is committed.
type Service struct {
	life     context.Context
	quads    graph.Store
	shards   *shard.Node
	runtime  run.Runtime
	register []byte

	requireCommits func() error
	newScratch     func() (writing.Scratch, error)
	follower       follower
	lag            lagNote

	mu sync.Mutex
	// watching is set while watch runs, and woken if it must look once more.
	watching, woken bool
	bell            run.Bell
	// leading is the attempt that this node leads, or 0.
	leading uint64
	worker  *worker
}

// Open starts a Service, which works until life ends.
func Open(life context.Context, c Config) (*Service, error) {
	shards := c.Quads.Shards()
	s := &Service{
		life: life, quads: c.Quads, shards: shards, runtime: shards.Runtime, register: c.Register,
		requireCommits: c.RequireCommits, newScratch: c.NewScratch, bell: shards.Runtime.NewBell(),
	}
	s.startFollower()
	// The register's holders take up a run that every node was stopped in.
	held, err := s.shards.CountLocal(region.Set{Spans: region.Spans{region.Prefix(c.Register)}})
	if held > 0 {
		s.wake()
	}
	return s, err
}

// rulesOf returns all the rules of a run.
func rulesOf(r *protocol.Run) (rules.Ruleset, error) {
	named, err := rules.Named(r.Rules)
	if err != nil {
		return nil, err
	}
	own, err := rules.ParseOwn(r.OwnRules)
	if err != nil {
		return nil, fmt.Errorf("in the rules, %w", err)
	}
	return slices.Concat(named, own), nil
}

// check returns the run that the options describe.
func (s *Service) check(o Options) (*protocol.Run, error) {
	if o.Clear {
		return &protocol.Run{}, nil
	}
	r := &protocol.Run{Rules: cmp.Or(o.Rules, rules.Names[0]), Routing: cmp.Or(o.Routing, route.Names[0]), OwnRules: o.OwnRules, Graphs: o.Graphs.Message()}
	set, errRules := rulesOf(r)
	_, errRouting := route.Named(r.Routing)
	switch err := cmp.Or(errRules, errRouting); {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrOptions, err)
	case len(set) == 0:
		return nil, fmt.Errorf("%w: there are no rules; add some of your own, or name a ruleset", ErrOptions)
	case o.Follow || o.OwnRules != "":
		if err := s.requireCommits(); err != nil {
			return nil, fmt.Errorf("following, and rules of your own, are not served yet: %w", err)
		}
	}
	return r, nil
}

// Start starts a run, or joins one of the same rules and graphs that is under way. The run does not depend on this node.
func (s *Service) Start(ctx context.Context, o Options) error {
	wanted, err := s.check(o)
	if err != nil {
		return err
	}
	keepsLast := o.Follow && o.Rules == "" && o.OwnRules == "" && !o.Graphs.Hides()
	err = s.start(ctx, func(old *protocol.Run) (*protocol.Run, error) {
		r := proto.CloneOf(wanted)
		if keepsLast && old.Rules != "" {
			r.Rules, r.OwnRules, r.Graphs = old.Rules, old.OwnRules, old.Graphs
		}
		same := old.Rules == r.Rules && old.OwnRules == r.OwnRules && proto.Equal(old.Graphs, r.Graphs)
		switch {
		case old.State == running && same:
			return old, nil
		case old.State == running:
			return nil, fmt.Errorf("%w (%s); wait for it, or stop it with `reason --cancel`", ErrBusy, cmp.Or(old.Rules, "clearing"))
		case same:
			s.buildOn(r, old)
		}
		return r, nil
	})
	if err != nil || !o.Follow && !o.Clear {
		return err
	}
	return s.setFollowing(ctx, !o.Clear)
}

// buildOn hands a new run the results of the last, which had the same rules and graphs, if they can be built on.
func (s *Service) buildOn(r, old *protocol.Run) {
	if old.State == complete && (!old.Disturbed || s.hasHistory()) {
		r.BuildsOn, r.Epoch, r.Done, r.Revision = true, old.Epoch, old.Done, old.Revision
		r.Digest, r.GraphsDigest, r.Inferred, r.Disturbed = old.Digest, old.GraphsDigest, old.Inferred, old.Disturbed
	}
}

// start replaces the last run by a function of it, unless that is the last run itself.
func (s *Service) start(ctx context.Context, next func(old *protocol.Run) (*protocol.Run, error)) error {
	id, now := s.runtime.Random(), s.runtime.Now().UnixMilli()
	_, err := s.change(ctx, func(old *protocol.Run) (*protocol.Run, error) {
		if old.Id == id {
			return old, nil
		}
		r, err := next(old)
		if err == nil && r != old {
			r.Id, r.State, r.Attempt, r.Started = id, running, old.Attempt, now
		}
		return r, err
	})
	if err == nil {
		s.wakeAll(ctx, s.storageMembers())
	}
	return err
}

// hasHistory reports whether reads have snapshots, and the changes between two of them can be listed.
func (s *Service) hasHistory() bool { return s.shards.Frontier() != 0 }

// Cancel ends following, and stops the run under way if there is one. What it has stored stays.
func (s *Service) Cancel(ctx context.Context) error {
	if err := s.Unfollow(ctx); err != nil {
		return err
	}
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
	state := s.shards.NewSnapshot()
	if r.State == running {
		// While a large write is being delivered, holders have no tallies of a snapshot.
		state = s.shards.NewSession()
	}
	census, err := s.quads.CensusIn(ctx, state)
	e := r.Effort
	report := status.Reasoning{
		State: lowerName(r.State), Inferred: census.Inferred, Rules: r.Rules, Routing: r.Routing, Error: r.Error, Graphs: patternsOf(r),
		OwnRules: r.OwnRules, Following: r.Rules != "" && s.isFollowing(),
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
	case r.State == complete && err == nil:
		report.UpToDate, err = s.isUpToDate(ctx, r, state, census)
	}
	return report, err
}

// standsFor reports whether the inferred triples of a complete run are the closure of a state.
func standsFor(r *protocol.Run, state reading.Census) bool {
	return !r.Disturbed && state == reading.Census{Digest: r.Digest, Inferred: r.Inferred}
}

// isUpToDate is standsFor, but passes over changes to graphs that the run leaves out. That takes a look at
// the run's own graphs, which is spared where the follower is about to take those changes in.
func (s *Service) isUpToDate(ctx context.Context, r *protocol.Run, state *shard.Session, census reading.Census) (bool, error) {
	if r.Graphs == nil || r.Disturbed || census.Inferred != r.Inferred || census.Digest == r.Digest || s.isFollowing() {
		return standsFor(r, census), nil
	}
	digest, err := s.graphsDigest(ctx, r, state)
	return err == nil && digest == r.GraphsDigest, err
}

// graphsDigest returns protocol.Run.GraphsDigest for a state.
func (s *Service) graphsDigest(ctx context.Context, r *protocol.Run, state *shard.Session) (uint64, error) {
	if r.Graphs == nil {
		return 0, nil
	}
	return s.quads.ReadIn(state).Digest(ctx, source.Graphs{Within: rights.FilterOf(r.Graphs)})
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
	s.tell(ctx, peers, &protocol.Reason{Op: &protocol.Reason_Wake{}})
}

// tell makes a call that a peer may miss, since it sees the register in time.
func (s *Service) tell(ctx context.Context, peers []string, call *protocol.Reason) {
	run.Each(s.runtime, len(peers), maxWorkers, func(i int) { _, _ = s.call(ctx, peers[i], call) })
}
