package main

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

const (
	defaultWait   = 5 * time.Minute
	pollPause     = 100 * time.Millisecond
	waitNewsPause = 5 * time.Second
)

// withTimeout takes 0 to mean no limit.
func withTimeout(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeoutCause(ctx, timeout, fmt.Errorf("gave up after %v", timeout))
}

// waiter polls a node until its swarm has settled.
type waiter struct {
	*app
	nodes int
	// passing is set if the node asked is this command, which does not count as a member.
	passing  bool
	nextNews time.Time
}

func (a *app) newWaiter(nodes int, passing bool) *waiter {
	return &waiter{app: a, nodes: nodes, passing: passing, nextNews: time.Now().Add(waitNewsPause)}
}

func (w *waiter) untilSettled(ctx context.Context, c *client.Client) (status.Swarm, error) {
	obstacle := "the node has not answered"
	for {
		swarm, err := c.Status(ctx)
		switch {
		case err == nil:
			obstacle = w.obstacle(swarm)
			if obstacle == "" {
				return swarm, nil
			}
		case statusOf(err) != http.StatusServiceUnavailable:
			return swarm, err
		case ctx.Err() == nil:
			obstacle = err.Error()
		}
		if !w.pause(ctx, obstacle) {
			return swarm, api.Errorf(http.StatusServiceUnavailable, "%v; the swarm has not settled: %s", context.Cause(ctx), obstacle)
		}
	}
}

// obstacle says what is still to wait for, or "".
func (w *waiter) obstacle(swarm status.Swarm) string {
	alive := 0
	for _, member := range swarm.Members {
		if member.Alive && (!w.passing || member.PeerID != swarm.PeerID) {
			alive++
		}
	}
	switch {
	case alive < w.nodes:
		return fmt.Sprintf("%d of %d members are alive", alive, w.nodes)
	case !swarm.Settled:
		return whyUnsettled(swarm)
	default:
		return ""
	}
}

func whyUnsettled(swarm status.Swarm) string {
	if len(swarm.Unsettled) == 0 {
		return "the node gives no reason"
	}
	return strings.Join(swarm.Unsettled, "; ")
}

// pause reports whether there is time left for another try.
func (w *waiter) pause(ctx context.Context, obstacle string) bool {
	if time.Now().After(w.nextNews) {
		w.say("waiting: %s", obstacle)
		w.nextNews = time.Now().Add(waitNewsPause)
	}
	select {
	case <-time.After(pollPause):
		return true
	case <-ctx.Done():
		return false
	}
}
