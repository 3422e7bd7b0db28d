package bootstrap

import (
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/base/version"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

// announceProgram puts this node's version and levels in its heartbeat.
func (n *Network) announceProgram(speaks level.Range) {
	n.members.Amend(func(beat *protocol.Heartbeat) {
		beat.Version = member.FitVersion(version.String())
		beat.LowestLevel, beat.HighestLevel = uint32(speaks.Lowest), uint32(speaks.Highest)
	})
}

// enterLevel takes the swarm's level from the state and from the answer of a bootstrap peer, which may be nil.
// It fails if this program cannot be a member at that level.
func (n *Network) enterLevel(state *state, answer *protocol.Hello) error {
	speaks := n.members.Speaks()
	swarm := max(state.Level, member.LevelShownBy(answer.GetHeartbeat()))
	if err := speaks.Admit(swarm, state.Role.HoldsShards(), level.Announced(answer.GetHeartbeat())); err != nil {
		return err
	}
	state.Level = swarm
	return n.members.Raise(swarm)
}

// keepLevel has every later rise saved with the state, which nobody else may change from now on.
func (n *Network) keepLevel(dir folder, state *state) {
	n.members.SaveLevelWith(func(to level.Level) error {
		state.Level = max(state.Level, to)
		if err := dir.saveState(state); err != nil {
			return err
		}
		n.log.Info("the swarm's level has risen", "to", to)
		return nil
	})
}

// judgeLevels takes the swarm's level from the heartbeat of a peer whose pass is good, and says why the peer
// cannot be a member at that level. The peer is shown the error.
func (n *Network) judgeLevels(beat *protocol.Heartbeat) error {
	if err := n.members.Raise(member.LevelShownBy(beat)); err != nil {
		n.log.Warn("the swarm's level was not saved", "cause", err)
	}
	return n.checkLevels(beat)
}

func (n *Network) checkLevels(beat *protocol.Heartbeat) error {
	// A peer that is ahead has either raised this node's level, or shows that it is this node that is too old.
	swarm := max(n.members.Level(), member.LevelShownBy(beat))
	if err := level.Announced(beat).Admit(swarm, member.Role(beat.Role).HoldsShards(), n.members.Speaks()); err != nil {
		return levelError{err}
	}
	return nil
}

// levelError is a refusal that is worded for the operator of the node that is refused.
type levelError struct{ error }

// describeMisfit words a levelError for the operator of the node that refuses.
func describeMisfit(beat *protocol.Heartbeat, swarm level.Level) error {
	return fmt.Errorf("it speaks %v, and the swarm is at level %d; run a release there that speaks it", level.Announced(beat), swarm)
}

// hearOfMisfit stops this node if a storage member refuses it as too old. Nothing but another program can change that.
func (n *Network) hearOfMisfit(by peer.ID, answer *protocol.Hello) {
	if level.SaysTooOld(answer.Refusal) && n.members.Role(by.String()).HoldsShards() {
		n.yield(fmt.Errorf("%s refuses this node: %.400q", by, answer.Refusal))
	}
}

// withoutMisfits drops from another node's list the strangers that this node would refuse.
// A client of an older release links to those, and lists them.
func (n *Network) withoutMisfits(list *protocol.MemberList) *protocol.MemberList {
	return &protocol.MemberList{Sightings: slices.DeleteFunc(slices.Clone(list.GetSightings()), func(s *protocol.Sighting) bool {
		beat := s.GetHeartbeat()
		return beat != nil && n.members.Role(beat.Peer) == "" && n.checkLevels(beat) != nil
	})}
}

// recheckLevels has the members greeted, and so refused, that were admitted while the level rose.
func (n *Network) recheckLevels() {
	for _, s := range n.members.Others().Sightings {
		if s.Alive && n.checkLevels(s.Heartbeat) != nil {
			n.pullFrom(s.Heartbeat.Peer)
		}
	}
}
