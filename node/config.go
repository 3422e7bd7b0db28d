package node

import (
	"cmp"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/swarm"
)

// Config says how to open a Node. Each field's zero value is its default.
type Config struct {
	// DataDir keeps the node's identity and data. Without one, the node is a
	// client of the swarm that Bootstrap or Invite names, and keeps nothing.
	DataDir string
	// Listen is multiaddrs to listen on, by default TCP and QUIC on port 4747.
	// DataDir remembers them, as it does Announce, Bootstrap, Role, Capacity, Name and Site.
	Listen []string
	// Announce is multiaddrs that lead to this node though no interface has them,
	// such as a DNS name. The single word "none" forgets those remembered.
	Announce []string
	// MapPorts asks the router to forward the node's ports, by UPnP or NAT-PMP.
	MapPorts bool
	// MDNS looks for the swarm's members on the local network.
	MDNS bool
	// Invite is a token from [Node.Invite], with which to join a private swarm.
	// A node that has joined no longer needs it.
	Invite string
	// Bootstrap is multiaddrs of members of the swarm to join. A node with a new
	// DataDir and neither these nor an Invite founds a swarm.
	Bootstrap []string
	// Role is "storage", the default, or "client" or "bootstrap", which hold no data.
	Role string
	// Capacity is the node's share of the data, relative to the default of 1.
	Capacity float64
	// Name is what status and its messages call the node. The word "none" forgets the one remembered.
	Name string
	// Site names a place whose nodes may fail together, such as a building. The copies of a shard
	// go to different sites, and reads prefer the node's own. The word "none" forgets the one remembered.
	Site string
	// DiskLimit, unless 0, is the size in bytes that the store should stay within. A put that would not fit is refused whole.
	DiskLimit int64
	// Cache is the size in bytes of the store's cache: by default 1/16 of
	// the memory that the process may use, from 32 MiB to 1,280 MiB. It is at least 1 MiB.
	Cache int64

	// Open lets anyone join. It and the next four fields are the swarm's settings:
	// the founder's count, and the others learn them. [Node.ChangeSetting] changes those four.
	Open bool
	// Replicas is the number of copies of each shard, 3 by default and at most 15.
	Replicas int
	// Bucket is the number of entries above which a leaf of the trie splits:
	// 10,000 by default, and from 2 to 1,000,000.
	Bucket int
	// Balance names the policy that spreads the load.
	Balance string
	// RepairAfter is how long a holder may be gone before it is replaced, 5 minutes by default.
	RepairAfter time.Duration

	// StrictRouting makes the node find shards only through Kademlia and the CAN. Otherwise it asks members
	// what they hold when those fall short, as they do for a while after every node has restarted.
	StrictRouting bool
	// AllowURLs are the URL prefixes that SERVICE, LOAD and JSON-LD contexts may fetch, and to which the node may post for webhooks.
	AllowURLs []string
	// CORSOrigins are the web origins that may use the HTTP API.
	CORSOrigins []string
	// PublicRead lets HTTP clients read without the token.
	PublicRead bool
	// PublicGraphs lets them read only these graphs, which are listed as in Rights.
	PublicGraphs []string
	// Union makes the union of all graphs the default graph of SPARQL over HTTP.
	Union bool
	// QueryTimeout ends every query and validation over HTTP after so long. By default only those
	// of anonymous callers end, after 30 seconds. If it is negative, none does.
	QueryTimeout time.Duration
	// SlowQuery is the time from which a query over HTTP is logged, 5 seconds by default. If it is negative, none is.
	SlowQuery time.Duration
	// QueryMemory is the number of bytes that one query may hold, 512 MiB by default. Its sorts, groups
	// and joins go on in temporary files if they need more. All requests together may hold twice as much.
	QueryMemory int64
	// OnDiskFull, unless nil, is called when the store finds its disk full. It should
	// free space or end the process; otherwise writes fail, and the store may panic.
	OnDiskFull func()
	// Logger gets the node's log, which is otherwise discarded.
	Logger *slog.Logger

	// segmentEntries lets a test fill many segments with few quads.
	segmentEntries int
}

const (
	defaultReplicas    = 3
	defaultBucket      = 10_000
	minCache           = 1 << 20
	defaultRepairAfter = 5 * time.Minute
	defaultQueryMemory = 512 << 20
	// memoryShares is how many times QueryMemory all requests may hold together.
	memoryShares = 2
	// maxSpillBytes bounds the temporary files of all queries together.
	maxSpillBytes = 64 << 30
)

func (c *Config) memoryLimits() memory.Limits {
	share := min(c.QueryMemory, math.MaxInt64/(2*memoryShares))
	if share <= 0 {
		share = defaultQueryMemory
	}
	return memory.Limits{Share: share, Total: memoryShares * share}
}

// settings returns the settings of a swarm that this node would found.
func (c *Config) settings() (member.Settings, error) {
	s := member.Settings{
		Open:        c.Open,
		Replicas:    cmp.Or(c.Replicas, defaultReplicas),
		Bucket:      cmp.Or(c.Bucket, defaultBucket),
		Balance:     cmp.Or(c.Balance, balance.Policies[0]),
		RepairAfter: cmp.Or(c.RepairAfter, defaultRepairAfter),
	}
	err := swarm.CheckSettings(s)
	switch {
	case err != nil:
	case c.DiskLimit < 0:
		err = fmt.Errorf("disk-limit must not be negative, and is %d", c.DiskLimit)
	case c.Cache != 0 && c.Cache < minCache:
		err = fmt.Errorf("cache must be at least 1MiB, and is %d bytes", c.Cache)
	default:
		return s, nil
	}
	return s, fault.Mark(ErrInvalid, err)
}

// warnOfIgnored tells the operator about settings that only a founder's count.
func (c *Config) warnOfIgnored(s member.Settings) {
	if c.Open && !s.Open || c.Replicas != 0 && c.Replicas != s.Replicas || c.Bucket != 0 && c.Bucket != s.Bucket ||
		c.Balance != "" && c.Balance != s.Balance || c.RepairAfter != 0 && c.RepairAfter != s.RepairAfter {
		c.Logger.Warn("the swarm keeps its settings, since only a founder's count; `triplemesh settings` changes them",
			"open", s.Open, "replicas", s.Replicas, "bucket", s.Bucket, "balance", s.Balance, "repair-after", s.RepairAfter)
	}
}
