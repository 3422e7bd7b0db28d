package node

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/graph"
	"github.com/triplemesh/triplemesh/internal/repair"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/status"
)

// Lost is closed once the node hears that the swarm was recovered without it. It
// then serves nothing. Close it and Open it again, and it rejoins with an empty store.
func (n *Node) Lost() <-chan struct{} { return n.lost }

// hearsOfLoss keeps a node that returns from answering out of a store that the members in reach have given up.
func (n *Node) hearsOfLoss(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	return n.config.DataDir != "" && n.member.Shards.AskIfLost(ctx)
}

func (a *apiState) Stale(via string, gaps *source.Gaps) source.Store {
	return a.node.member.StaleGraph(graph.Index(via), gaps)
}

func (a *apiState) Outbox() (source.Store, error) {
	switch {
	case a.node.config.DataDir == "":
		return nil, api.Errorf(http.StatusBadRequest, "--ack local needs a node with a data folder to keep the write in; use --data or --api")
	case a.node.disk.full.Load():
		return nil, api.Errorf(http.StatusInsufficientStorage, "nothing was written: this node is at its limit on disk use (--disk-limit)")
	}
	return a.node.member.Outbox, nil
}

func (a *apiState) Check(ctx context.Context, mend bool) (status.Check, error) {
	report, err := a.node.member.Repairer.Check(ctx, mend)
	return report, markConflict(err)
}

func (a *apiState) Recover(ctx context.Context, insist bool) (status.Recovery, error) {
	report, err := a.node.member.Repairer.Recover(ctx, insist)
	if len(report.Forced) > 0 {
		a.node.config.Logger.Warn("recovered without some members", "lost", report.Lost, "shards", len(report.Forced), "may be lost", report.Risks)
	}
	return report, markConflict(err)
}

func markConflict(err error) error {
	if errors.Is(err, repair.ErrBusy) || errors.Is(err, repair.ErrTooSoon) {
		return api.Errorf(http.StatusConflict, "%v", err)
	}
	return err
}
