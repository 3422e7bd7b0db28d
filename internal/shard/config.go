package shard

import (
	"context"
	"log/slog"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard/commit"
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
	// Expand adds the entries that a chunk of a write stands for. It must give the same ones every time, on every node.
	Expand func(chunk []byte, out *Entries) error
	// NewSorter returns a faster way than Expand for the chunks of a large write.
	NewSorter func() Sorter
	// Foresee, unless nil, may reshape shards before a large write arrives in them. It reports whether some of the new ones are still too small for it.
	Foresee func(ctx context.Context, arrivals []Arrival) (again bool)
	// Delivered, unless nil, is called after each chunk is acknowledged, by whichever
	// node delivers it, perhaps more than once. The write is not finished until it succeeds.
	Delivered func(ctx context.Context, chunk []byte, stamp uint64) error
	// WantsSorted reports whether Delivered, called now, has a use for the chunks that a Sorter takes.
	// They would have to be read back from the log. It is nil only if Delivered is.
	WantsSorted func(ctx context.Context) (bool, error)
	// Witness is a space in which every change has an entry. A write too large to
	// inspect takes its stamp from all of that space's shards.
	Witness byte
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
	// GoneAfter is how long a silent member is waited for.
	GoneAfter time.Duration
	Disk      Disk
	// Trusts, unless nil, is false for a peer that may only read, whose answers count for nothing.
	Trusts func(peer string) bool
	// Trouble, unless nil, says why a peer is out of reach, if the cause is not that it is gone.
	Trouble func(peer string) string
	// Screen, unless nil, may refuse any call, this node's own too.
	Screen func(*protocol.Request) error
}

func (c *Config) hooks() commit.Hooks {
	return commit.Hooks{Expand: c.Expand, NewSorter: c.NewSorter, Foresee: c.Foresee, Delivered: c.Delivered, WantsSorted: c.WantsSorted}
}
