package shard

import (
	"log/slog"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Config is all that a Node is handed from outside.
type Config struct {
	Peer string
	// Swarm is the swarm's name.
	Swarm     string
	Runtime   run.Runtime
	Transport Transport
	Roster    member.Roster
	Store     *store.Store
	Logger    *slog.Logger
	// Maps locates the shards of each space, LogSpace included.
	Maps map[byte]Map
	// Fits, unless nil, reports whether a Valid shard has the shape that its space calls for.
	Fits func(*protocol.Shard) bool
	// Hooks give the chunks of writes their meaning.
	Hooks Hooks
	// Written lists the spaces that chunks change, and that are read at a stamp. In those of Complete every change has an entry,
	// and the one with the fewest shards comes first. Witness is the one of those whose keys are counted.
	Written, Complete []byte
	Witness           byte
	// Watched is the space of zones, whose keys can be watched.
	Watched byte
	// CharterKey is that of the charter's register.
	CharterKey []byte
	// Unfounded, unless nil, lists the spaces that have no shards under an edition of the charter.
	Unfounded func(*charter.Charter) []byte
	// AtLevelTwo, unless nil, reports whether the swarm is known to be at that level.
	AtLevelTwo func() bool
	// Horizon says how much of the past is needed, as in collect.History.
	Horizon func(space byte, latest uint64) uint64
	// OldestRead, unless nil, returns the lowest stamp at which any member is still reading, or the highest there is.
	OldestRead func() uint64
	// Memory, unless nil, is charged for the reads that the node serves.
	Memory *memory.Accountant
	// Cores, unless 0, is how many goroutines may serve one of them.
	Cores int
	// Compile makes the Program of one Read call.
	Compile func(program []byte) (Program, error)
	// KeepTombstones is the least time for which tombstones are kept, 30 s by default.
	// A write whose commit takes longer than that to reach the log is refused.
	KeepTombstones time.Duration
	// Changed, unless nil, hears that copies went live or took entries. It must not block.
	Changed func()
	// Condemned hears, once, that the store is unfit. The node then serves nothing, and its
	// owner sets the store aside. It may be called during Open, and must not wait for the node.
	Condemned func(*Unfit)
	Shelf     Shelf
	// Ephemeral says that the store does not outlast the node, and Copied that its folder
	// has been copied or moved since it last ran, as a backup's has.
	Ephemeral, Copied bool
	// StrictRouting leaves the search for shards to the Maps, with no fallback of asking members what they hold.
	StrictRouting bool
	// GoneAfter returns how long a silent member is waited for. Only a Copied store needs it.
	GoneAfter func() time.Duration
	Disk      Disk
	// Trusts, unless nil, is false for a peer that may only read, whose answers count for nothing.
	Trusts func(peer string) bool
	// Trouble, unless nil, says why a peer is out of reach, if the cause is not that it is gone.
	Trouble func(peer string) string
	// Screen, unless nil, may refuse any call, this node's own too.
	Screen func(*protocol.Request) error
}
