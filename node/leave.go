package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/member"
)

const leavePoll = 200 * time.Millisecond

var errLastStorage = fault.Mark(fault.ErrConflict, errors.New(
	"no other storage member is alive to take this node's shards, so it stays; start one first, or just stop this node"))

// departure is the state of Leave.
type departure struct {
	underWay sync.Mutex
	done     chan struct{}
	finish   func()
}

func (d *departure) init() {
	d.done = make(chan struct{})
	d.finish = sync.OnceFunc(func() { close(d.done) })
}

// Leave hands all of the node's shards to other members, who then forget it. If it
// fails, the node stays as it was. Otherwise all that is left to do is to Close it.
func (n *Node) Leave(ctx context.Context) error {
	err := n.leave(ctx)
	if err == nil {
		n.departure.finish()
	}
	return err
}

// Left is closed once the node has left its swarm, by Leave or through the HTTP API.
func (n *Node) Left() <-chan struct{} { return n.departure.done }

func (a *apiState) Leave(ctx context.Context) error {
	err := a.node.leave(ctx)
	if err == nil {
		context.AfterFunc(ctx, a.node.departure.finish) // once the request has its answer
	}
	return err
}

func (n *Node) leave(ctx context.Context) error {
	if !n.departure.underWay.TryLock() {
		return fault.Mark(fault.ErrConflict, errors.New("this node is leaving already"))
	}
	defer n.departure.underWay.Unlock()
	role := n.network.Role()
	if role == member.Storage && !n.hasHeir() {
		return errLastStorage
	}
	if role.Serves() {
		n.config.Logger.Info("leaving the swarm")
		n.network.SetRole(ctx, member.Leaving)
		if err := n.handOver(ctx, role); err != nil {
			n.config.Logger.Warn("staying in the swarm", "cause", err)
			n.network.SetRole(context.WithoutCancel(ctx), role)
			return err
		}
		n.network.SetRole(context.WithoutCancel(ctx), member.Left)
	}
	n.config.Logger.Info("left the swarm")
	return nil
}

func (n *Node) hasHeir() bool {
	return slices.ContainsFunc(n.network.Members().Members(), func(m member.Member) bool {
		return m.Alive && m.Role == member.Storage && m.Peer != n.PeerID()
	})
}

// handOver waits for the balancers, which replace every holder that is not a storage member.
func (n *Node) handOver(ctx context.Context, role member.Role) error {
	reasons := n.member.StillHolding
	if role == member.Storage {
		reasons = n.member.StillNeeded
	}
	for {
		waiting := reasons(ctx)
		if len(waiting) == 0 {
			return nil
		}
		if !n.hasHeir() {
			return errLastStorage
		}
		select {
		case <-time.After(leavePoll):
		case <-ctx.Done():
			return fault.Mark(ErrUnavailable, fmt.Errorf("%w, so the node stays: %s", context.Cause(ctx), strings.Join(waiting, "; ")))
		}
	}
}
