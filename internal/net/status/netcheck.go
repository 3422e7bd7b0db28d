package status

import (
	"fmt"
	"slices"
	"strings"
)

// Netcheck is the document behind `netcheck --json`.
type Netcheck struct {
	PeerID string   `json:"peer_id"`
	Addrs  []string `json:"addrs"`
	// Reachability is loopback, reachable, unreachable or unknown.
	Reachability string `json:"reachability"`
	// Public is the addresses at which a member has dialled the node back.
	Public []string `json:"public"`
	// Observers is how many members were asked where the node's QUIC packets come from, and SeenAs their answers.
	Observers int      `json:"observers"`
	SeenAs    []string `json:"seen_as"`
	Relays    []string `json:"relays"`
	// The other members, clients aside, by how they are linked.
	Direct   []string `json:"direct"`
	Relayed  []string `json:"relayed"`
	Unlinked []string `json:"unlinked"`
	// Troubles says, for those of Unlinked that may well be running, what keeps them from this node: a clock, or its lack of file descriptors.
	Troubles map[string]string `json:"-"`
	// Findings and Advice say the same in plain words.
	Findings []string `json:"findings"`
	Advice   []string `json:"advice"`
}

const openPorts = "forward its TCP and UDP ports on the router and open them in the firewall, or start it with --map-ports"

// Explain fills in Findings and Advice.
func (c *Netcheck) Explain() {
	c.Findings, c.Advice = []string{}, []string{}
	c.explainReach()
	c.explainRouter()
	if total := len(c.Direct) + len(c.Relayed) + len(c.Unlinked); total == 0 {
		c.find("It knows no other member.")
	} else {
		c.find("Links to other members: %d direct, %d relayed, %d down.", len(c.Direct), len(c.Relayed), len(c.Unlinked))
	}
	if len(c.Relayed) > 0 {
		c.advise("Relayed links work, but are slower and load the relay. To make them direct, on this node or the other: %s.", openPorts)
	}
	var missing []string
	for _, peer := range c.Unlinked {
		if trouble := c.Troubles[peer]; trouble != "" {
			c.advise("For %s: %s.", peer, trouble)
		} else {
			missing = append(missing, peer)
		}
	}
	if len(missing) > 0 {
		c.advise("Check that these members are running, and run netcheck there: %s.", strings.Join(missing, ", "))
	}
}

func (c *Netcheck) explainReach() {
	switch {
	case c.Reachability == "loopback":
		c.find("This node listens only on loopback, so only this machine can reach it.")
		c.advise("To meet other machines, start it with --listen /ip4/0.0.0.0/tcp/4747 --listen /ip4/0.0.0.0/udp/4747/quic-v1.")
	case len(c.Addrs) == 0:
		c.find("This node does not listen: it dials the members, and they answer on the same links.")
	case c.Reachability == "reachable":
		c.find("This node can be reached from the internet, at %s.", strings.Join(c.Public, " and "))
	case c.Reachability == "unreachable":
		c.find("This node cannot be dialled from the internet: it is behind a NAT or a firewall.")
		if len(c.Relays) == 0 {
			c.advise("No member relays for this node, so members behind other routers cannot reach it. "+
				"Run one member on a public address, or for this node: %s.", openPorts)
		}
	default:
		c.find("Whether this node can be dialled from the internet is unknown: no member is linked to it from a public address.")
	}
	if len(c.Relays) > 0 {
		c.find("Those who cannot dial it come through the relay of %s.", strings.Join(c.Relays, ", "))
	}
}

func (c *Netcheck) explainRouter() {
	outer := slices.Compact(slices.Sorted(slices.Values(c.SeenAs)))
	sameVersion := len(outer) == 2 && strings.HasPrefix(outer[0], "/ip4") == strings.HasPrefix(outer[1], "/ip4")
	switch {
	case c.Observers == 0:
	case len(outer) == 0:
		c.find("No member answered it over QUIC, so UDP seems to be blocked, and holes cannot be punched.")
		c.advise("Let UDP out of this network, and into the UDP port of the public members.")
	case sameVersion:
		c.find("Its router gives each destination another port (%s). That is a symmetric NAT, through which holes cannot be punched.",
			strings.Join(outer, ", "))
	case len(c.SeenAs) > len(outer):
		c.find("Two members see its packets come from %s, so holes can be punched.", outer[0])
	default:
		c.find("Its packets are seen to come from %s.", strings.Join(outer, " and "))
	}
}

func (c *Netcheck) find(format string, args ...any) {
	c.Findings = append(c.Findings, fmt.Sprintf(format, args...))
}

func (c *Netcheck) advise(format string, args ...any) {
	c.Advice = append(c.Advice, fmt.Sprintf(format, args...))
}
