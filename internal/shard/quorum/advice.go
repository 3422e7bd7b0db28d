package quorum

import (
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/protocol"
)

// recoverAdvice is given only where members are gone, since `recover` gives up their stores.
const recoverAdvice = "; if the missing holders are gone for good, run `triplemesh recover`"

// Unavailable names each holder and what is wrong with it.
func (cl *Client) Unavailable(o *Result) error {
	var causes []string
	for h, r := range o.Replies {
		peer := o.Shard.Holders[h].Peer
		switch trouble := cl.troubleWith(peer); {
		case r.Err != nil && trouble != "":
			causes = append(causes, fmt.Sprintf("%s: %s", peer, trouble))
		case r.Err != nil && strings.Contains(r.Err.Error(), peer):
			causes = append(causes, r.Err.Error())
		case r.Err != nil:
			causes = append(causes, fmt.Sprintf("%s: %v", peer, r.Err))
		case r.Answer != nil && r.Standing != meta.Live:
			causes = append(causes, fmt.Sprintf("%s: its copy is %s", peer,
				strings.ToLower(strings.TrimPrefix(r.Standing.String(), "STANDING_"))))
		}
	}
	return fmt.Errorf("%w: shard %016x needs %d of its %d voting holders (%s)%s", fault.ErrUnavailable,
		o.Shard.Id, meta.Majority(o.Shard), len(meta.Voters(o.Shard)), strings.Join(causes, "; "), cl.AdviceOn(o, cl.Roster.Members()))
}

// troubleWith says why a peer is out of reach, if the cause is known not to be that it is gone.
func (cl *Client) troubleWith(peer string) string {
	if cl.trouble == nil || peer == cl.Peer {
		return ""
	}
	return cl.trouble(peer)
}

// outvoted reports whether most of a shard's voters are gone, as opposed to refusing or kept away by some trouble.
func (cl *Client) outvoted(s *protocol.Shard, members []member.Member) bool {
	there := 0
	for _, h := range meta.Voters(s) {
		serves := slices.ContainsFunc(members, func(m member.Member) bool { return m.Peer == h.Peer && m.Alive && m.Incarnation == h.Incarnation })
		if serves || cl.troubleWith(h.Peer) != "" {
			there++
		}
	}
	return there < meta.Majority(s)
}

// AdviceOn returns what to do about a shard that has not answered, or "".
func (cl *Client) AdviceOn(o *Result, members []member.Member) string {
	if o.Reachable() || cl.guard.Fitness() != nil || !cl.outvoted(o.Shard, members) {
		return ""
	}
	return cl.adviceOnLoss()
}

// AdviceOnGap returns what to do about keys whose shard cannot be found.
func (cl *Client) AdviceOnGap() string {
	if err := cl.guard.Fitness(); err != nil {
		return fmt.Sprintf(", and at this node %v", err)
	}
	for _, m := range cl.Roster.Members() {
		if trouble := cl.troubleWith(m.Peer); trouble != "" && m.Role.Serves() {
			return fmt.Sprintf("; %s is out of reach: %s", m.Peer, trouble)
		}
	}
	return cl.adviceOnLoss()
}

func (cl *Client) adviceOnLoss() string {
	// If the list cannot be had, the general advice still holds.
	if names, _ := cl.shelf.Names(); len(names) > 0 {
		return fmt.Sprintf("; this node has set its store aside, as %s: bring back any members that are down, and if that does not help, "+
			"restore a backup or run `triplemesh recover`, which takes in all that can be read from set-aside stores", strings.Join(names, " and "))
	}
	return recoverAdvice
}

// IsAloneWithRemains holds where waiting cannot help: the swarm's only member has set its store aside.
func (cl *Client) IsAloneWithRemains() bool {
	if slices.ContainsFunc(cl.Roster.Members(), func(m member.Member) bool { return m.Peer != cl.Peer && m.Role.Serves() }) {
		return false
	}
	names, _ := cl.shelf.Names() // without the list, the wait is only longer
	return len(names) > 0
}
