package world

import (
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
)

// Level is the swarm's level as the node has it on disk, beside its store.
func (n *Node) Level() level.Level { return n.level }

// enterLevel does what the first hello of a new node does: a founder starts at its highest level, and any other is told the swarm's.
func (n *Node) enterLevel() {
	w := n.world
	if n.level != 0 {
		return
	}
	if w.Settings.Founder == n.Name {
		n.level = n.Speaks.Highest
		return
	}
	for _, other := range w.Nodes {
		n.level = max(n.level, other.level)
	}
}

// admits reports whether a node would accept another's hello. One that is down is judged by its last run.
func (n *Node) admits(other *Node) bool {
	if n.link == nil || other.link == nil {
		return true
	}
	return other.speaks.Admit(max(n.level, other.level), other.Role.HoldsShards(), n.speaks) == nil
}

// levels is one process's member.Levels.
type levels struct{ *link }

var _ member.Levels = levels{}

func (l levels) Speaks() level.Range { return l.speaks }

func (l levels) Level() level.Level { return min(l.node.level, l.speaks.Highest) }

func (l levels) Raise(to level.Level) error {
	l.node.level = max(l.node.level, min(to, l.speaks.Highest))
	return nil
}
