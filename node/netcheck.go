package node

import (
	"context"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

func (a *apiState) Netcheck(ctx context.Context) status.Netcheck {
	n := a.node
	found, members := n.network.Check(ctx), n.network.Members()
	check := status.Netcheck{
		PeerID: n.PeerID(), Addrs: append([]string{}, n.Addrs()...), Reachability: string(found.Verdict),
		Public: texts(found.Public), Relays: texts(found.Relays), Observers: found.Observers, SeenAs: texts(found.SeenAs),
		Direct: []string{}, Relayed: []string{}, Unlinked: []string{}, Troubles: map[string]string{},
	}
	if found.LoopbackOnly {
		check.Reachability = "loopback"
	}
	byLink := map[member.Link]*[]string{member.LinkDirect: &check.Direct, member.LinkRelayed: &check.Relayed, member.LinkNone: &check.Unlinked}
	for _, m := range members.Members() {
		if list := byLink[members.Link(m.Peer)]; list != nil && m.Role.Serves() {
			*list = append(*list, m.Peer)
		}
		if trouble := members.Trouble(m.Peer); trouble != "" {
			check.Troubles[m.Peer] = trouble
		}
	}
	check.Explain()
	if reason := n.network.ShutOut(); reason != "" {
		check.Advice = []string{reason}
	}
	return check
}

func texts[T fmt.Stringer](values []T) []string {
	texts := make([]string, len(values))
	for i, value := range values {
		texts[i] = value.String()
	}
	return texts
}
