package node

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/index/repair"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Lost is closed once the node's store can no longer be used: the swarm was recovered without it, or it
// is damaged, or it has gone back in time. The node then serves nothing, and its log says why.
// Close it and Open it again: it sets the store aside, rejoins with an empty one, and is refilled.
func (n *Node) Lost() <-chan struct{} { return n.lost }

func (n *Node) condemn(unfit *shard.Unfit) {
	// Without the note the cause is found anew, by the members or by a scrub.
	if err := n.shelf.Condemn(unfit); err != nil {
		n.config.Logger.Error("cannot note in the store's folder that it is unfit", "error", err)
	} else {
		n.condemned.Store(true)
	}
	close(n.lost)
}

func (a *apiState) Stale(via string, gaps *readstats.Gaps) source.Store {
	return a.node.member.StaleGraph(reading.Index(via), gaps)
}

func (a *apiState) Outbox() (source.Store, error) {
	switch {
	case a.node.config.DataDir == "":
		return nil, fault.Mark(ErrInvalid, errors.New("--ack local needs a node with a data folder to keep the write in; use --data or --api"))
	case a.node.config.DiskLimit > 0 && a.node.member.Store.Size() >= a.node.config.DiskLimit:
		return nil, fault.Refusal(fault.Mark(fault.ErrNoRoom, errors.New("this node is at its limit on disk use (--disk-limit)")))
	}
	return levelledStore{a.node.member.Outbox, a.node}, nil
}

func (a *apiState) Check(ctx context.Context, mend bool) (status.Check, error) {
	if mend {
		if err := a.node.refuseWrite(false); err != nil {
			return status.Check{}, err
		}
	}
	report, err := a.node.member.Repairer.Check(ctx, mend)
	return report, markConflict(err)
}

func (a *apiState) Recover(ctx context.Context, insist bool) (status.Recovery, error) {
	// Members that have not heard of its revocation could otherwise be made a swarm of its own.
	if reason := a.node.network.ShutOut(); reason != "" {
		return status.Recovery{}, fault.Mark(fault.ErrForbidden, errors.New("nothing was changed: "+reason))
	}
	if err := a.node.refuseWrite(false); err != nil {
		return status.Recovery{}, err
	}
	report, err := a.node.member.Repairer.Recover(ctx, insist)
	if len(report.Forced) > 0 {
		a.node.config.Logger.Warn("recovered without some members", "lost", report.Lost, "shards", len(report.Forced), "may be lost", report.Risks)
	}
	return report, markConflict(err)
}

func markConflict(err error) error {
	if errors.Is(err, repair.ErrBusy) || errors.Is(err, repair.ErrTooSoon) {
		return fault.Mark(fault.ErrConflict, err)
	}
	return err
}
