package recovery

import (
	"context"
	"maps"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	spreadInterval = 250 * time.Millisecond
	// maxTellings bounds the attempts to tell a member, each time it comes alive.
	maxTellings = 8
)

// DeclareLost tells a member, which may be this node, that stores are lost for good.
func (rc *Recoverer) DeclareLost(ctx context.Context, peer string, stores []uint64) error {
	_, err := rc.calls.Call(ctx, peer, recoveryOp(&protocol.Recovery{Lost: stores, Clock: rc.clock.Highest()}))
	return err
}

// SpreadLoop tells each member of the losses whenever it comes alive.
func (rc *Recoverer) SpreadLoop() {
	type hearer struct {
		peer        string
		incarnation uint64
		losses      int
	}
	tellings := map[hearer]int{}
	for pause := time.Duration(0); rc.guard.AwaitLosses(pause) == nil; {
		lost := rc.guard.LostStores()
		pause = spreadInterval
		if len(lost) == 0 {
			pause = time.Hour
			continue
		}
		var due []hearer
		alive := map[hearer]bool{}
		for _, m := range rc.guard.AnnouncedMembers() {
			h := hearer{m.Peer, m.Incarnation, len(lost)}
			alive[h] = m.Alive
			if m.Alive && m.Peer != rc.Peer && tellings[h] < maxTellings {
				due = append(due, h)
			}
		}
		maps.DeleteFunc(tellings, func(h hearer, _ int) bool { return !alive[h] })
		errs := make([]error, len(due))
		run.Each(rc.Runtime, len(due), 16, func(i int) { errs[i] = rc.DeclareLost(rc.Life, due[i].peer, lost) })
		for i, h := range due {
			tellings[h]++
			if errs[i] == nil {
				tellings[h] = maxTellings
			}
		}
	}
}
