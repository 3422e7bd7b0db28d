package shard

import (
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

// recoverAdvice is given only where members are gone, since `recover` gives up their stores.
const recoverAdvice = "; if the missing holders are gone for good, run `triplemesh recover`"

// unavailable names each holder and what is wrong with it.
func (n *Node) unavailable(o *outcome) error {
	var causes []string
	for h, r := range o.replies {
		peer := o.shard.Holders[h].Peer
		switch trouble := n.troubleWith(peer); {
		case r.err != nil && trouble != "":
			causes = append(causes, fmt.Sprintf("%s: %s", peer, trouble))
		case r.err != nil && strings.Contains(r.err.Error(), peer):
			causes = append(causes, r.err.Error())
		case r.err != nil:
			causes = append(causes, fmt.Sprintf("%s: %v", peer, r.err))
		case r.Answer != nil && r.Standing != live:
			causes = append(causes, fmt.Sprintf("%s: its copy is %s", peer,
				strings.ToLower(strings.TrimPrefix(r.Standing.String(), "STANDING_"))))
		}
	}
	return fmt.Errorf("%w: shard %016x needs %d of its %d voting holders (%s)%s", fault.ErrUnavailable,
		o.shard.Id, majority(o.shard), len(Voters(o.shard)), strings.Join(causes, "; "), n.adviceOn(o, n.Roster.Members()))
}

// troubleWith says why a peer is out of reach, if the cause is known not to be that it is gone.
func (n *Node) troubleWith(peer string) string {
	if n.Trouble == nil || peer == n.Peer {
		return ""
	}
	return n.Trouble(peer)
}

// outvoted reports whether most of a shard's voters are gone, as opposed to refusing or kept away by some trouble.
func (n *Node) outvoted(s *protocol.Shard, members []member.Member) bool {
	there := 0
	for _, h := range Voters(s) {
		serves := slices.ContainsFunc(members, func(m member.Member) bool { return m.Peer == h.Peer && m.Alive && m.Incarnation == h.Incarnation })
		if serves || n.troubleWith(h.Peer) != "" {
			there++
		}
	}
	return there < majority(s)
}

// adviceOn returns what to do about a shard that has not answered, or "".
func (n *Node) adviceOn(o *outcome, members []member.Member) string {
	if o.reachable() || n.Fitness() != nil || !n.outvoted(o.shard, members) {
		return ""
	}
	return n.adviceOnLoss()
}

// adviceOnGap returns what to do about keys whose shard cannot be found.
func (n *Node) adviceOnGap() string {
	if err := n.Fitness(); err != nil {
		return fmt.Sprintf(", and at this node %v", err)
	}
	for _, m := range n.Roster.Members() {
		if trouble := n.troubleWith(m.Peer); trouble != "" && m.Role.Serves() {
			return fmt.Sprintf("; %s is out of reach: %s", m.Peer, trouble)
		}
	}
	return n.adviceOnLoss()
}

func (n *Node) adviceOnLoss() string {
	// If the list cannot be had, the general advice still holds.
	if names, _ := n.Shelf.Names(); len(names) > 0 {
		return fmt.Sprintf("; this node has set its store aside, as %s: bring back any members that are down, and if that does not help, "+
			"restore a backup or run `triplemesh recover`, which takes in all that can be read from set-aside stores", strings.Join(names, " and "))
	}
	return recoverAdvice
}

// isAloneWithRemains holds where waiting cannot help: the swarm's only member has set its store aside.
func (n *Node) isAloneWithRemains() bool {
	if slices.ContainsFunc(n.Roster.Members(), func(m member.Member) bool { return m.Peer != n.Peer && m.Role.Serves() }) {
		return false
	}
	names, _ := n.Shelf.Names() // without the list, the wait is only longer
	return len(names) > 0
}
