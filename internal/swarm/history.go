package swarm

import (
	"context"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
)

// openingPause is how long a member waits before it looks again whether it can open the history.
const openingPause = 200 * time.Millisecond

func (m *Member) hasCommits() bool { return m.Levels.Level() >= level.Commits.Level }

// openHistory returns once this member has had its part in opening the history, or life has ended.
func (m *Member) openHistory(life context.Context) {
	for {
		if m.hasCommits() {
			var err error
			if m.mayHoldShards() {
				err = history.Open(life, m.Shards, m.firstSetting, m.subscriptions.LeaveLevelOne)
			} else {
				_, err = m.Shards.Poll(life)
			}
			if err == nil && m.Shards.Frontier() != 0 {
				m.opened.Store(true)
				m.balancer.Wake()
				return
			}
			m.Logger.Debug("the swarm's history is not open yet", "cause", err)
		}
		if run.Sleep(life, m.Runtime, openingPause) != nil {
			return
		}
	}
}

// mayHoldShards is true of a bootstrap member too, which holds the first shards if it is the founder.
func (m *Member) mayHoldShards() bool {
	for _, other := range m.Roster.Members() {
		if other.Peer == m.Peer {
			return other.Role != member.Client
		}
	}
	return false
}

func (m *Member) firstSetting(ctx context.Context) (history.Setting, error) {
	raised, err := m.Shards.Change(ctx, levelRegister, func(old []byte) ([]byte, error) { return old, nil })
	switch {
	case len(raised) > 0:
		return history.Setting{Upgraded: true}, err
	case m.KeepHistory != nil:
		return history.Setting{Keep: *m.KeepHistory}, err
	}
	return history.Setting{Keep: history.DefaultKeep}, err
}

// opening is the reason, if any, for which the history keeps the swarm from settling.
func (m *Member) opening() []string {
	if m.hasCommits() && !m.opened.Load() {
		return []string{"it is opening the swarm's history"}
	}
	return nil
}
