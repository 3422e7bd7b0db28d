package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/graph"
	"github.com/triplemesh/triplemesh/internal/outbox"
	"github.com/triplemesh/triplemesh/internal/repair"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/status"
	"github.com/triplemesh/triplemesh/internal/store"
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

// openStore first sets aside a store that has been declared lost. Only its queued writes carry over.
func openStore(options store.Options) (*store.Store, error) {
	disk, err := store.Open(options)
	if err != nil {
		return nil, err
	}
	if lost, err := shard.DeclaredLost(disk); err != nil {
		return nil, errors.Join(err, disk.Close())
	} else if !lost {
		return disk, nil
	}
	aside := options
	aside.Dir = fmt.Sprintf("%s.lost-%016x", options.Dir, disk.Incarnation())
	if err := errors.Join(disk.Close(), os.Rename(options.Dir, aside.Dir)); err != nil {
		return nil, err
	}
	options.Logger.Warn("the swarm was recovered without this node, which rejoins with an empty store; the old one can be deleted", "old", aside.Dir)
	old, err := store.Open(aside)
	if err != nil {
		return nil, err
	}
	if disk, err = store.Open(options); err != nil {
		return nil, errors.Join(err, old.Close())
	}
	if err := errors.Join(outbox.Copy(old, disk), old.Close()); err != nil {
		return nil, errors.Join(err, disk.Close())
	}
	return disk, nil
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
