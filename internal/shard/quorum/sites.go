package quorum

import (
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
)

// sitesLife is how long the members' sites are remembered, since listing the members takes time by their number.
const sitesLife = 2 * time.Second

// neighbours is the members at this node's site, as last listed.
type neighbours struct {
	mu     sync.Mutex
	listed time.Time
	peers  map[string]bool
}

// IsNear reports whether a peer has named the same site as this node.
func (cl *Client) IsNear(peer string) bool {
	n := &cl.neighbours
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.peers == nil || !run.Within(cl.Runtime, n.listed, sitesLife) {
		members, site := cl.Roster.Members(), ""
		for _, m := range members {
			if m.Peer == cl.Peer {
				site = m.Site
			}
		}
		n.listed, n.peers = cl.Runtime.Now(), map[string]bool{}
		for _, m := range members {
			if site != "" && m.Site == site {
				n.peers[m.Peer] = true
			}
		}
	}
	return n.peers[peer]
}
