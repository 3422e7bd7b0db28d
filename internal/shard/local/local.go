// Package local holds what all parts of one node's shard layer share: who the node is, and where it gets its
// time, its goroutines and its list of members. Each part embeds the node's one Env, which does not change
// once the node is assembled.
package local

import (
	"context"
	"log/slog"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

// Env is one run of one node.
type Env struct {
	Peer string
	// Self names the node's store.
	Self *protocol.Holder
	// Boot is drawn at each start, and tells this run from every other.
	Boot uint64
	// Life ends when the node stops. Work that outlasts its caller runs under it.
	Life    context.Context
	Runtime run.Runtime
	Logger  *slog.Logger
	Roster  member.Roster
	// Memory, unless nil, is charged for the reads that the node serves.
	Memory *memory.Accountant
	// Cores, unless 0, is how many goroutines may serve one of them.
	Cores int
	// Changed tells the node's owner that copies went live or took entries. It does not block.
	Changed func()
}

// Alive is a hint that a peer, which may be this node, answers calls.
func (e *Env) Alive(peer string) bool { return peer == e.Peer || e.Roster.Alive(peer) }
