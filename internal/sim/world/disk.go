package world

import (
	"context"
	"errors"
	"math/rand/v2"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/storage/store/storetest"
	"github.com/triplemesh/triplemesh/internal/swarm/shelf"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxFlips bounds the search for a bit that matters.
const maxFlips = 200

var allEntries = region.Span{Lo: []byte{1}, Hi: []byte{0xff}}

// Backup is a node's disk at one moment, as a snapshot of a running machine has it.
type Backup struct {
	disk *vfs.MemFS
	// Age is that of the store on it.
	Age *protocol.Age
}

// Backup takes a snapshot of the disk of a node that is up.
func (n *Node) Backup() Backup {
	return Backup{n.disk.CrashClone(vfs.CrashCloneCfg{}), n.Member.Shards.Age()}
}

// Restore crashes a node and puts a backup in place of its disk.
func (n *Node) Restore(b Backup) {
	n.Crash()
	n.disk = b.disk.CrashClone(vfs.CrashCloneCfg{})
}

// Clone starts a second machine from a backup of a node, under the same name. It makes calls as the
// node does, and each call to that name reaches either. It ends once it finds its store unfit, or at KeepOneTwin.
func (n *Node) Clone(b Backup) *Node {
	n.KeepOneTwin()
	n.clone = &Node{Name: n.Name, Role: n.Role, Speaks: n.Speaks, level: n.level, Copied: true, world: n.world, original: n, link: n.link}
	n.clone.disk = b.disk.CrashClone(vfs.CrashCloneCfg{})
	n.clone.Start()
	return n.clone
}

// KeepOneTwin leaves the node with one machine. If the clone has been accepted, the original is the one that goes.
func (n *Node) KeepOneTwin() {
	clone := n.clone
	if clone == nil {
		return
	}
	n.clone = nil
	clone.Crash()
	if len(clone.Unfit) == 0 {
		n.Crash()
		n.disk = clone.disk
		n.Start()
	}
}

// machine returns the node, or now and then its clone.
func (n *Node) machine() *Node {
	if n.clone != nil && n.clone.Process != nil && n.world.chance(0.5) {
		return n.clone
	}
	return n
}

// Damage flips bits in the store of a node that is down, until one matters. Pebble's
// files differ between runs of one seed, so the search has randomness of its own.
func (n *Node) Damage(suffix string) {
	random := rand.New(rand.NewPCG(n.world.Rand.Uint64(), 0))
	for flips := range maxFlips {
		if flips == maxFlips/2 {
			suffix = "" // there may be no file of that kind
		}
		disk := n.disk.CrashClone(vfs.CrashCloneCfg{})
		storetest.FlipBit(disk, shelf.InUse, suffix, random.Uint64)
		s, err := store.Open(store.Options{FS: disk, Dir: shelf.InUse, ReadOnly: true, Logger: n.world.Logger})
		if errors.Is(err, store.ErrDamaged) {
			n.disk = disk
			return
		}
		if err == nil {
			err = s.Close()
		}
		n.world.Fail(err)
	}
	n.world.Fail(errors.New("no flipped bit damages the store"))
}

// Rot flips bits in the tables of a node that is up, until its store has met the damage. The node has yet to notice.
func (n *Node) Rot() {
	random := rand.New(rand.NewPCG(n.world.Rand.Uint64(), 0))
	n.world.Fail(n.store.Compact(context.Background(), allEntries))
	for range maxFlips {
		storetest.FlipBit(n.disk, shelf.InUse, ".sst", random.Uint64)
		if n.store.Scrub(context.Background(), func(int64) error { return nil }) != nil {
			return
		}
	}
	n.world.Fail(errors.New("no flipped bit damages the running store"))
}

// RotUnseen flips a bit in the midst of a running node's largest table, and leaves it to be found.
func (n *Node) RotUnseen() {
	n.world.Fail(n.store.Compact(context.Background(), allEntries))
	n.world.Fail(n.store.Reclaim(context.Background()))
	// A compaction that has read the table already replaces it by a sound one.
	for gone := true; gone && n.store.Damage() == nil; {
		n.store.AwaitRest()
		table, err := n.flipInLargestTable()
		n.store.AwaitRest()
		_, missing := n.disk.Stat(table)
		gone = missing != nil && table != ""
		if !gone {
			n.world.Fail(err)
		}
	}
}

func (n *Node) flipInLargestTable() (largest string, err error) {
	names, err := n.disk.List(shelf.InUse)
	n.world.Fail(err)
	var size int64
	for _, name := range names {
		path := n.disk.PathJoin(shelf.InUse, name)
		if info, err := n.disk.Stat(path); err == nil && strings.HasSuffix(name, ".sst") && info.Size() > size {
			largest, size = path, info.Size()
		}
	}
	return largest, storetest.FlipBitAt(n.disk, largest, 8*size/2)
}

// DiskUse is the size of a running node's entries. That of its files depends on Pebble's timing, which no seed decides.
func (n *Node) DiskUse() (bytes int64) {
	// A damaged store measures less, and is on its way out.
	view, err := n.store.View()
	if err != nil {
		return 0
	}
	defer func() { _ = view.Close() }()
	_ = view.Changes(allEntries, nil, 0, func(c *store.Chain) bool {
		bytes += int64(len(c.Key)*len(c.Versions) + len(c.Value))
		return true
	})
	return bytes
}

// SetAside lists the stores that the node has set aside.
func (n *Node) SetAside() []string {
	names, err := shelf.New(store.Options{FS: n.disk}).SetAside()
	n.world.Fail(err)
	return names
}
