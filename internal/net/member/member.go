// Package member knows who is in the swarm, who is alive and what each carries.
package member

import (
	"time"

	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/protocol"
)

// Role is what a member does for the swarm.
type Role string

// Only storage members hold shards.
const (
	Storage   Role = "storage"
	Client    Role = "client"
	Bootstrap Role = "bootstrap"
	// Leaving is a member that is handing its shards over.
	Leaving Role = "leaving"
	// Left is a member's last word. The table keeps it, unlisted, to outrank older news.
	Left Role = "left"
)

// Serves reports whether a member of this role is kept connected, and serves the DHT and relays.
func (r Role) Serves() bool { return r == Storage || r == Bootstrap || r == Leaving }

// Member is what this node knows of one member, itself included.
type Member struct {
	Peer string
	// Name is what people call the member, and Site the place that may fail with it. Either may be empty.
	Name, Site string
	// Incarnation names the member's store.
	Incarnation uint64
	Role        Role
	Alive       bool
	// Silent is how long this node has been listening without hearing of the
	// member. It counts from this node's start at the earliest.
	Silent time.Duration
	// Capacity is the member's declared share of the load, 1 by default.
	Capacity float64
	// Load is the member's last word on it: never nil, and not to be changed.
	Load *protocol.Load
	// Full means that it is at its limit on disk use, and takes no more shards.
	Full bool
	// Speaks is the levels that it last announced.
	Speaks level.Range
}

// Roster is the view of the members that protocol logic is given. Its methods never block.
type Roster interface {
	// Members lists everyone known, in the order of their peer IDs.
	Members() []Member
	// Alive is a hint, cheap enough to ask on every call.
	Alive(peer string) bool
}

// Settings are fixed by a swarm's founder and learned by those who join.
type Settings struct {
	// Swarm is a random name that keeps two swarms from mixing.
	Swarm       string
	Open        bool
	Replicas    int
	Bucket      int
	Balance     string
	RepairAfter time.Duration
	// Founder and FounderIncarnation name the holder of the first shards.
	Founder            string
	FounderIncarnation uint64
}
