//go:build unix

package e2e

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/store/storetest"
	"github.com/triplemesh/triplemesh/internal/swarm/shelf"
)

const setAsideNotice = "the store is set aside"

// setAsideReasons are what the log gives for each cause.
var setAsideReasons = map[shard.Cause]string{
	shard.RolledBack: "has gone back in time",
	shard.Damaged:    "is damaged",
	shard.Foreign:    "belongs to another swarm",
}

// startAtOwnAddress starts a node whose ports no other test can take while it is down.
func startAtOwnAddress(t testing.TB, flags ...string) *Node {
	t.Helper()
	n, host := &Node{Dir: t.TempDir(), t: t}, OwnLoopback()
	n.Restart(slices.Concat([]string{"--listen", "/ip4/" + host + "/tcp/0", "--api", host + ":0"}, flags)...)
	t.Cleanup(n.showLogIfFailed)
	return n
}

// growTo adds members to the private swarm of a lone founder, which comes first. The flags go to each new one.
func (n *Node) growTo(size int, flags ...string) []*Node {
	n.t.Helper()
	nodes := []*Node{n}
	for len(nodes) < size {
		nodes = append(nodes, startAtOwnAddress(n.t, slices.Concat([]string{"--invite", n.invite()}, flags)...))
	}
	n.Settle(size)
	return nodes
}

func limitFlag(bytes int64) []string { return []string{"--disk-limit", strconv.FormatInt(bytes, 10)} }

// copyContents copies what is in one folder into another, as an operator would.
func copyContents(t testing.TB, from, to string) {
	t.Helper()
	if output, err := exec.Command("cp", "-pR", from+"/.", to).CombinedOutput(); err != nil {
		t.Fatalf("copying %s: %v\n%s", from, err, output)
	}
}

// backUp returns a copy of the folder of a node that is stopped or frozen.
func (n *Node) backUp() string {
	n.t.Helper()
	backup := n.t.TempDir()
	copyContents(n.t, n.Dir, backup)
	return backup
}

// snapshot copies the folder of the running node as it is at one instant.
func (n *Node) snapshot() string {
	n.t.Helper()
	n.freeze()
	defer n.Signal(syscall.SIGCONT)
	return n.backUp()
}

// restore replaces all that is in the folder of a node that is down.
func (n *Node) restore(backup string) {
	n.t.Helper()
	n.remove("*")
	copyContents(n.t, backup, n.Dir)
}

// matching returns, in order, the paths in the node's folder that match a pattern.
func (n *Node) matching(pattern string) []string {
	n.t.Helper()
	paths, err := filepath.Glob(filepath.Join(n.Dir, pattern))
	if err != nil {
		n.t.Fatal(err)
	}
	return paths
}

// remove fails the test if nothing in the node's folder matches the pattern.
func (n *Node) remove(pattern string) {
	n.t.Helper()
	paths := n.matching(pattern)
	if len(paths) == 0 {
		n.t.Fatalf("there is no %s in %s", pattern, n.Dir)
	}
	for _, path := range paths {
		if err := os.RemoveAll(path); err != nil {
			n.t.Fatal(err)
		}
	}
}

// sizeOf returns the bytes in a file or below a folder, which may change meanwhile.
func sizeOf(path string) (bytes int64) {
	_ = filepath.WalkDir(path, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				bytes += info.Size()
			}
		}
		return nil
	})
	return bytes
}

func (n *Node) storeSize() int64 { return sizeOf(filepath.Join(n.Dir, shelf.InUse)) }

func (n *Node) tables() []string { return n.matching(shelf.InUse + "/*.sst") }

// logs returns the store's write-ahead logs, the newest last.
func (n *Node) logs() []string { return n.matching(shelf.InUse + "/*.log") }

func (n *Node) setAsideStores() []string { return n.matching(shelf.InUse + ".*-*") }

// flipBit flips the lowest bit of the byte at an offset.
func flipBit(path string, offset int64) error {
	if _, err := os.Stat(path); err != nil {
		return err
	}
	return storetest.FlipBitAt(vfs.Default, path, 8*offset)
}

// damageLargestTable returns the table's path, or "" if a compaction has just removed it.
func (n *Node) damageLargestTable() string {
	n.t.Helper()
	tables := n.tables()
	if len(tables) == 0 {
		n.t.Fatal("the store has no tables")
	}
	largest := slices.MaxFunc(tables, func(a, b string) int { return cmp.Compare(sizeOf(a), sizeOf(b)) })
	if flipBit(largest, sizeOf(largest)/3) != nil {
		return ""
	}
	return largest
}

// damageUntilNoticed calls damage, which returns a table's path, and then meanwhile until the node sets its store aside.
// It returns that table's name. A compaction that had read the table before makes the damage harmless, so it is then done anew.
func (n *Node) damageUntilNoticed(damage func() string, meanwhile func()) string {
	n.t.Helper()
	table := damage()
	Eventually(n.t, func() bool {
		// In this order, a table that has gone from a store that is still in use was compacted.
		_, gone := os.Stat(table)
		if len(n.setAsideStores()) > 0 {
			return true
		}
		if gone != nil {
			table = damage()
		}
		meanwhile()
		return false
	}, func() string { return fmt.Sprintf("the damage in %s has gone unnoticed", table) })
	return filepath.Base(table)
}

// awaitSetAside waits until the node serves with a new store. The old one must be the only one set aside,
// and the log must give its folder, the cause and the details.
func (n *Node) awaitSetAside(cause shard.Cause, details ...string) {
	n.t.Helper()
	n.Await(setAsideNotice)
	folder := filepath.Join(n.Dir, fmt.Sprintf("%s.%s-1", shelf.InUse, cause))
	if aside := n.setAsideStores(); !slices.Equal(aside, []string{folder}) || sizeOf(folder) == 0 {
		n.t.Fatalf("the stores set aside are %q, and not %s", aside, folder)
	}
	_, notice, _ := strings.Cut(n.Stderr(), setAsideNotice)
	notice, _, _ = strings.Cut(notice, "\n")
	for _, part := range append(details, setAsideReasons[cause], folder) {
		if !strings.Contains(notice, part) {
			n.t.Fatalf("no %q in the log's reason: %s", part, notice)
		}
	}
	Eventually(n.t, func() bool { return n.Run("status").Exit == 0 }, func() string { return "the node has not come back" })
}

// wantSound fails the test if any of the nodes has set a store aside.
func wantSound(t testing.TB, nodes ...*Node) {
	t.Helper()
	for _, n := range nodes {
		if aside := n.setAsideStores(); len(aside) > 0 {
			t.Errorf("a sound store was set aside, as %q", aside)
		}
	}
}

// wantEverywhere settles the swarm of these nodes. Each must then answer with just these lines from both indexes, and all copies agree.
func wantEverywhere(t testing.TB, nodes []*Node, lines ...string) {
	t.Helper()
	nodes[0].Settle(len(nodes))
	for _, n := range nodes {
		for _, via := range []string{"dht", "can"} {
			n.Run("get", "--via", via).WantLines(lines...)
		}
	}
	nodes[0].Run("check").Want(0)
}

// memberStatus returns a member as this node sees it.
func (n *Node) memberStatus(peerID string) status.Member {
	n.t.Helper()
	members := n.Status().Members
	i := slices.IndexFunc(members, func(m status.Member) bool { return m.PeerID == peerID })
	if i < 0 {
		n.t.Fatalf("%s is not among %+v", peerID, members)
	}
	return members[i]
}
