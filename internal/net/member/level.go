package member

import (
	"fmt"
	"math"
	"strings"
	"sync"

	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/protocol"
)

// MaxVersionLength bounds the version that a member announces, in bytes.
const MaxVersionLength = 64

// Levels is what a node knows of levels.
type Levels interface {
	// Speaks is what this node announces.
	Speaks() level.Range
	// Level is the swarm's, or the highest that this node speaks if that is lower. It never falls, and never blocks.
	Level() level.Level
	// Raise takes a level that the swarm has agreed on. That is on disk before it is used or passed on.
	Raise(level.Level) error
}

var _ Levels = (*Table)(nil)

// HoldsShards reports whether a member of this role must speak the swarm's level.
func (r Role) HoldsShards() bool { return r == Storage || r == Leaving }

// Lagging lists the members that keep the swarm below a level: those that do not speak it, and are up or
// hold shards. One that is revoked or declared lost is silent for ever, and is not waited for.
func Lagging(members []Member, wanted level.Level) (peers []string) {
	for _, m := range members {
		counts := m.Alive || m.Role.HoldsShards() && m.Silent != math.MaxInt64
		if counts && m.Speaks.Highest < wanted {
			peers = append(peers, m.Peer)
		}
	}
	return peers
}

// levelCache makes the level in this node's heartbeat outlast the node.
type levelCache struct {
	raising sync.Mutex // held while saving, so apart from the table's lock
	save    func(level.Level) error
}

// SaveLevelWith sets how a higher level is put on disk. save is called by one goroutine at a time, and must not raise the level.
func (t *Table) SaveLevelWith(save func(level.Level) error) {
	t.cache.raising.Lock()
	defer t.cache.raising.Unlock()
	t.cache.save = save
}

// Speaks implements Levels.
func (t *Table) Speaks() level.Range { return level.Announced(t.Heartbeat(t.self)) }

// Level implements Levels.
func (t *Table) Level() level.Level { return level.OfSwarm(t.Heartbeat(t.self)) }

// Raise implements Levels.
func (t *Table) Raise(to level.Level) error {
	to = min(to, t.Speaks().Highest)
	t.cache.raising.Lock()
	defer t.cache.raising.Unlock()
	if to <= t.Level() {
		return nil
	}
	if t.cache.save != nil {
		if err := t.cache.save(to); err != nil {
			return err
		}
	}
	t.Amend(func(beat *protocol.Heartbeat) { beat.SwarmLevel = uint32(to) })
	return nil
}

// LevelShownBy returns the swarm's level by a member's word, of which that of a client counts for nothing.
func LevelShownBy(beat *protocol.Heartbeat) level.Level {
	if !Role(beat.GetRole()).Serves() || isReader(beat) {
		return level.First
	}
	return min(level.OfSwarm(beat), level.Announced(beat).Highest)
}

// checkProgram bounds what a heartbeat says of its author's program. The version is shown on terminals.
func checkProgram(beat *protocol.Heartbeat) error {
	speaks := level.Announced(beat)
	switch {
	case speaks.Lowest > speaks.Highest:
		return fmt.Errorf("the heartbeat announces %v, which is none", speaks)
	case len(beat.Version) > MaxVersionLength || strings.ContainsFunc(beat.Version, isNoVersionCharacter):
		return fmt.Errorf("the version %.32q is not one word of at most %d ASCII characters", beat.Version, MaxVersionLength)
	}
	return nil
}

func isNoVersionCharacter(c rune) bool { return c <= ' ' || c > '~' }

// FitVersion returns a version in a form that every member accepts.
func FitVersion(version string) string {
	word := strings.Join(strings.FieldsFunc(version, isNoVersionCharacter), "-")
	return word[:min(len(word), MaxVersionLength)]
}
