package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/rights"
)

// reasoningPatience bounds the part of a status report that needs the swarm's shards to answer.
const reasoningPatience = 2 * time.Second

// ReasonOptions say how to reason. The zero value closes the data under RDFS.
type ReasonOptions struct {
	// Rules is "rdfs" or "owl".
	Rules string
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
	run := reason.Options{Rules: options.Rules, Routing: options.Routing}
	if len(options.Graphs) > 0 {
		graphs, err := rights.ParseGraphs(options.Graphs)
		if err != nil {
			return 0, fault.Mark(ErrInvalid, err)
		}
		run.Graphs = graphs.Filter()
	}
	return n.runToEnd(ctx, run)
}

// ClearInferred removes the inferred triples.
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
	if !r.node.rightsOf(ctx).IsFull() {
		return fault.Mark(fault.ErrForbidden, errors.New("a run replaces everybody's inferred triples, so it needs the right to write every graph"))
	}
	if options.Graphs.Hides() {
		if err := r.node.requireRights("a run cannot be kept to some graphs yet"); err != nil {
			return err
		}
	}
	return r.Service.Start(ctx, options)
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
