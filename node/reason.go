package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/remote"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/rdf"
)

// reasoningPatience bounds the part of a status report that needs the swarm's shards to answer.
const reasoningPatience = 2 * time.Second

// ReasonOptions say how to reason. The zero value closes the data under RDFS.
type ReasonOptions struct {
	// Rules is "rdfs", "owl" or "none".
	Rules string
	// OwnRules are added to those. Each is a SPARQL INSERT { … } WHERE { … } of plain triple patterns, and semicolons part them.
	OwnRules string
	// Follow has the swarm keep the closure after every later commit, until StopFollowing.
	// Without Rules, OwnRules and Graphs, it keeps those of the last run.
	Follow bool
	// Routing is "dht", "speeddate" or "random". It changes the work, never the result.
	Routing string
	// Graphs, unless empty, are the only ones to reason over, listed as in Rights.
	// The inferred triples show only to those who may read all the graphs reasoned over.
	Graphs []string
}

// Reason has the swarm compute and store all that follows from its quads, for
// queries with QueryOptions.Inferred, and returns the number of inferred triples.
// The run belongs to the swarm: if ctx ends first, it goes on.
func (n *Node) Reason(ctx context.Context, options ReasonOptions) (int64, error) {
	run := reason.Options{Rules: options.Rules, Routing: options.Routing, OwnRules: options.OwnRules, Follow: options.Follow}
	if len(options.Graphs) > 0 {
		graphs, err := rights.ParseGraphs(options.Graphs)
		if err != nil {
			return 0, fault.Mark(ErrInvalid, err)
		}
		run.Graphs = graphs.Filter()
	}
	return n.runToEnd(ctx, run)
}

// StopFollowing ends what ReasonOptions.Follow began. The inferred triples stay.
func (n *Node) StopFollowing(ctx context.Context) error { return n.reasoner().Unfollow(ctx) }

// Step is one line of a derivation.
type Step struct {
	// Triple has an empty G.
	Triple rdf.Quad
	// Rule is empty for a triple that is asserted.
	Rule string
	// Premises are the indexes of earlier steps.
	Premises []int
}

// Why returns a derivation of a triple from asserted ones, under the rules of the last run. Its last step is that
// triple, whose G is ignored. If the triple is not asserted and does not follow, there are no steps.
func (n *Node) Why(ctx context.Context, triple rdf.Quad) (steps []Step, err error) {
	triple.G = ""
	var lines []status.Step
	if member := n.guest.client(); member != nil {
		lines, err = member.Why(ctx, rdf.Pattern{S: triple.S, P: triple.P, O: triple.O})
		if failure, ok := errors.AsType[*api.Error](err); ok && failure.Status == http.StatusNotFound {
			return nil, nil
		}
		err = remote.Mark(err)
	} else {
		lines, err = n.member.Reasoner.Why(ctx, triple, n.ownRights().Read)
	}
	if errors.Is(err, reason.ErrNoDerivation) {
		return nil, nil
	}
	for _, line := range lines {
		step := Step{Rule: line.Rule}
		for position, text := range map[*rdf.Term]string{&step.Triple.S: line.Subject, &step.Triple.P: line.Predicate, &step.Triple.O: line.Object} {
			*position, err = rdfio.ParseTerm(text, nil)
			if err != nil {
				return nil, err
			}
		}
		for _, number := range line.Premises {
			step.Premises = append(step.Premises, number-1)
		}
		steps = append(steps, step)
	}
	return steps, err
}

// ClearInferred removes the inferred triples, and ends following.
func (n *Node) ClearInferred(ctx context.Context) error {
	_, err := n.runToEnd(ctx, reason.Options{Clear: true})
	return err
}

func (n *Node) runToEnd(ctx context.Context, options reason.Options) (int64, error) {
	if err := n.reasoner().Start(ctx, options); errors.Is(err, reason.ErrOptions) {
		return 0, fault.Mark(ErrInvalid, err)
	} else if err != nil {
		return 0, err
	}
	report, err := n.member.Reasoner.Wait(ctx)
	switch {
	case err != nil:
	case report.State == status.ReasoningCancelled:
		err = errors.New("the run was cancelled")
	case report.State == status.ReasoningFailed:
		err = fmt.Errorf("the run failed: %s", report.Error)
	}
	return int64(report.Inferred), err
}

// screenedReasoner refuses at once a run whose writes the holders would.
type screenedReasoner struct {
	*reason.Service
	node *Node
}

func (n *Node) reasoner() screenedReasoner { return screenedReasoner{n.member.Reasoner, n} }

func (r screenedReasoner) Start(ctx context.Context, options reason.Options) error {
	if err := r.node.refuseWrite(!options.Clear); err != nil {
		return err
	}
	if err := r.permit(ctx); err != nil {
		return err
	}
	if options.Graphs.Hides() {
		if err := r.node.requireRights("a run cannot be kept to some graphs yet"); err != nil {
			return err
		}
	}
	return r.Service.Start(ctx, options)
}

func (r screenedReasoner) Unfollow(ctx context.Context) error {
	if err := r.permit(ctx); err != nil {
		return err
	}
	return r.Service.Unfollow(ctx)
}

func (r screenedReasoner) permit(ctx context.Context) error {
	if !r.node.rightsOf(ctx).IsFull() {
		return fault.Mark(fault.ErrForbidden, errors.New("reasoning changes everybody's inferred triples, so it needs the right to write every graph"))
	}
	return nil
}

// askReasoning starts a look at the latest run. Its result is nil if the shards did not answer in time.
func (n *Node) askReasoning(ctx context.Context) (result func() *status.Reasoning) {
	answer := make(chan *status.Reasoning, 1)
	go func() {
		defer close(answer)
		ctx, cancel := context.WithTimeout(ctx, reasoningPatience)
		defer cancel()
		if report, err := n.member.Reasoner.Status(ctx); err == nil {
			answer <- &report
		}
	}()
	return func() *status.Reasoning { return <-answer }
}
