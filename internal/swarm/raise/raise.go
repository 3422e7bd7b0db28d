// Package raise moves a swarm to the next level, once no member lags.
//
// The level is a register, so it rises only where a majority of the record shard's voters is in reach, and never
// falls. Any storage member may raise it, and the others then hear of it in heartbeats. A founder needs no
// register, since it is the only member: its swarm starts at the highest level that it speaks.
package raise

import (
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
)

const (
	lookEvery = time.Second
	// looksInARow must each find that nobody lags. A node that has just started may not know every
	// member yet, and a member that has just joined elsewhere takes a heartbeat to be heard of.
	looksInARow = 5
)

// Config is a member's means to raise the level.
type Config struct {
	Peer    string
	Levels  member.Levels
	Roster  member.Roster
	Runtime run.Runtime
	Logger  *slog.Logger
	// Change replaces the register's value, at first empty, by a function of it. It returns the agreed value.
	Change func(ctx context.Context, change func(old []byte) ([]byte, error)) ([]byte, error)
}

// Start raises the level in the background, until life ends or this member speaks none higher.
func Start(life context.Context, c Config) {
	if c.canRise() {
		c.Runtime.Go(func() { c.watch(life) })
	}
}

func (c Config) canRise() bool { return c.Levels.Level() < c.Levels.Speaks().Highest }

func (c Config) watch(life context.Context) {
	looks, sought := 0, level.Level(0)
	for c.canRise() && run.Sleep(life, c.Runtime, lookEvery) == nil {
		next := c.Levels.Level() + 1
		if next != sought || !c.mayPropose(next) {
			looks, sought = 0, next
			continue
		}
		looks++
		if looks < looksInARow {
			continue
		}
		looks = 0
		if err := c.propose(life, next); err != nil {
			c.Logger.Debug("the swarm's level was not raised", "to", next, "cause", err)
		}
	}
}

func (c Config) mayPropose(next level.Level) bool {
	members := c.Roster.Members()
	stores := slices.ContainsFunc(members, func(m member.Member) bool { return m.Peer == c.Peer && m.Role == member.Storage })
	return stores && len(member.Lagging(members, next)) == 0
}

func (c Config) propose(ctx context.Context, next level.Level) error {
	value, err := c.Change(ctx, func(old []byte) ([]byte, error) {
		agreed, err := decode(old)
		if err != nil || agreed >= next {
			return old, err
		}
		// Reaching the voters may have taken long, and shown more members.
		if !c.mayPropose(next) {
			return nil, fmt.Errorf("a member that lacks level %d has come meanwhile", next)
		}
		return binary.BigEndian.AppendUint32(nil, uint32(next)), nil
	})
	if err != nil {
		return err
	}
	agreed, err := decode(value)
	if err != nil {
		return err
	}
	return c.Levels.Raise(agreed)
}

func decode(value []byte) (level.Level, error) {
	switch len(value) {
	case 0:
		return level.First, nil
	case 4:
		return level.Level(binary.BigEndian.Uint32(value)), nil
	}
	return 0, fmt.Errorf("the record of the swarm's level is malformed: it reads %.16x", value)
}
