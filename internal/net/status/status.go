// Package status describes a swarm as one node sees it.
package status

// Swarm is the document behind `status --json`.
type Swarm struct {
	PeerID string   `json:"peer_id"`
	Addrs  []string `json:"addrs"`
	// Health and the next two are absent from the answer of a node of the first release.
	Health Health `json:"health,omitempty"`
	// Summary is one sentence: who is down, how many copies are left, and when repair begins.
	Summary string `json:"summary,omitempty"`
	Copies  Copies `json:"copies,omitzero"`
	// Settled means that every shard has all the copies that the members can give it,
	// no write is unfinished and no move is under way or worth making.
	Settled bool `json:"settled"`
	// Unsettled gives the reasons why not.
	Unsettled []string `json:"unsettled"`
	// Warnings say where the members' sites fall short of keeping the copies apart, and if the swarm could lose its last admin.
	Warnings []string `json:"warnings,omitempty"`
	// BoundMoves counts the moves of the CAN's bounds that this node has seen decided since it started.
	BoundMoves uint64 `json:"bound_moves"`
	// Queued counts the writes that wait on this node's disk to be delivered.
	Queued int `json:"queued"`
	// Refused counts the queued writes that the swarm has refused, which are kept as patches in this node's data folder.
	Refused int `json:"refused,omitempty"`
	// SetAside names the stores in this node's data folder that it has set aside, each after the cause.
	SetAside []string `json:"set_aside,omitempty"`
	Settings Settings `json:"settings"`
	// Level is the swarm's. It is 0 in the answer of a node of the first release.
	Level uint32 `json:"level,omitempty"`
	// Lagging lists the members that must be upgraded before the swarm rises to a level that another member speaks.
	Lagging []string `json:"lagging,omitempty"`
	Members []Member `json:"members"`
	// Reasoning is nil if the shards that tell did not answer.
	Reasoning *Reasoning `json:"reasoning,omitempty"`
}

// Settings are the swarm's settings.
type Settings struct {
	Open        bool   `json:"open"`
	Replicas    int    `json:"replicas"`
	Bucket      int    `json:"bucket"`
	Balance     string `json:"balance"`
	RepairAfter string `json:"repair_after"`
}

// Member is one member of the swarm.
type Member struct {
	PeerID string `json:"peer_id"`
	// Name and Site are empty unless the member was given them.
	Name  string `json:"name"`
	Site  string `json:"site"`
	Alive bool   `json:"alive"`
	Role  string `json:"role"`
	// Version is that of the member's program, unless that is the first release, which does not tell.
	Version string `json:"version,omitempty"`
	// Levels are those that the member speaks.
	Levels Levels `json:"levels,omitzero"`
	// Link is self, direct, relayed or none.
	Link string `json:"link"`
	// IndirectLinks gives the member's own links, relayed or none, to the living members
	// that it has no direct one to. It is nil unless the member has just reported.
	IndirectLinks map[string]string `json:"indirect_links,omitzero"`
	Entries       PerIndex          `json:"entries"`
	Shards        PerIndex          `json:"shards"`
	// BytesMoved is what the member has copied in from others, for moves and repairs, since it started.
	BytesMoved uint64 `json:"bytes_moved"`
	// Access is admin, member, writer or reader in a private swarm, and Invite the ID of the invite that the member came by.
	Access string `json:"access,omitempty"`
	Invite string `json:"invite,omitempty"`
	// Rights is nil unless the member is linked, and has other rights than go with its access.
	Rights *Rights `json:"rights,omitempty"`
	// Full means that the member is at its limit on disk use.
	Full bool `json:"full,omitempty"`
}

// Rights lists the graphs that a member may read, and those that it may also write.
type Rights struct {
	Read  []string `json:"read"`
	Write []string `json:"write"`
}

// Levels is a range of levels, both ends included.
type Levels struct {
	Lowest  uint32 `json:"lowest"`
	Highest uint32 `json:"highest"`
}

// PerIndex is a number for each of the two indexes.
type PerIndex struct {
	DHT uint64 `json:"dht"`
	CAN uint64 `json:"can"`
}

// Shard is one live shard, as `status --shards` lists it.
type Shard struct {
	// Ordering is spo, pos, osp, suffix, can, or the name of a space of the swarm's own records.
	Ordering   string `json:"ordering"`
	Label      string `json:"label"`
	Generation uint64 `json:"generation"`
	Entries    uint64 `json:"entries"`
	// Holders are peer IDs, voters first.
	Holders []string `json:"holders"`
	// Bounds are a zone's tightest on each side of each dimension that has been cut.
	Bounds []Bound `json:"bounds,omitempty"`
}

// Bound is where a zone ends.
type Bound struct {
	// Dimension is graph, subject, predicate or object.
	Dimension string `json:"dimension"`
	// Side is "from" or "to".
	Side string `json:"side"`
	// Term is the bound's term in that dimension, for people to read.
	// Quads that have this very term may lie on either side.
	Term string `json:"term"`
}
