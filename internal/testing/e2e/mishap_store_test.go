//go:build unix

package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard"
)

// tableTriples fill many blocks of a table in each ordering.
const tableTriples = 4000

// fact returns a triple that is told from others by a name.
func fact(name string) string { return fmt.Sprintf(`<urn:x:%s> <urn:x:p> "v" .`, name) }

func (n *Node) deleteFact(name string) {
	n.t.Helper()
	n.Run("delete", "urn:x:"+name, "_", "_").Want(0)
}

func linesOf(document string) []string {
	return strings.Split(strings.TrimSuffix(document, "\n"), "\n")
}

// coldBackup stops the node for its backup, and starts it again.
func (n *Node) coldBackup() string {
	n.t.Helper()
	n.Stop()
	defer n.Restart()
	return n.backUp()
}

// refused reports whether a verb found the shards out of reach, or its node between two stores.
func (r Result) refused() bool {
	return r.Exit == 3 || r.Exit == 1 && strings.Contains(r.Stderr, "no node is running")
}

func wantLinesOrRefusal(result Result, lines ...string) {
	result.t.Helper()
	if !result.refused() {
		result.WantLines(lines...)
	}
}

func TestAFounderRestoredFromBeforeOthersJoinedIsRefilled(t *testing.T) {
	t.Parallel()
	a := startAtOwnAddress(t)
	a.Put(fact("old"))
	backup := a.coldBackup()
	nodes := a.growTo(3)
	nodes[1].Put(fact("acknowledged"))

	a.Stop()
	a.restore(backup)
	a.Restart()
	wantLinesOrRefusal(a.Run("get"), fact("old"), fact("acknowledged"))
	a.awaitSetAside(shard.RolledBack)
	a.Put(fact("after"))
	wantEverywhere(t, nodes, fact("old"), fact("acknowledged"), fact("after"))
	wantSound(t, nodes[1:]...)
}

func TestARestoredNodeMakesNoMajorityThatMissesAWrite(t *testing.T) {
	t.Parallel()
	nodes := startAtOwnAddress(t).growTo(3)
	a, b, c := nodes[0], nodes[1], nodes[2]
	backup := b.coldBackup()
	a.Settle(3)
	c.Stop()
	a.Put(fact("acknowledged"))

	a.Stop()
	b.Stop()
	b.restore(backup)
	b.Restart()
	c.Restart()
	c.Run("get", "--count").Want(3, "out of reach")
	b.awaitSetAside(shard.RolledBack)
	b.Run("get", "--count").Want(3, "store.rolled-back-1", "bring back any members that are down")

	a.Restart()
	wantEverywhere(t, nodes, fact("acknowledged"))
	wantSound(t, a, c)
}

func TestARestoredNodeBringsNoDeletedQuadBack(t *testing.T) {
	t.Parallel()
	restoreAfterDelete(t, 0)
}

func TestLongMishapRestoreAfterTombstonesAreCollected(t *testing.T) {
	OnlyIfLarge(t, "test-mishaps")
	t.Parallel()
	// A node does not show its tombstones. They go within a few rounds of 30 s.
	restoreAfterDelete(t, 170*time.Second)
}

func restoreAfterDelete(t *testing.T, pause time.Duration) {
	nodes := startAtOwnAddress(t).growTo(3)
	a, c := nodes[0], nodes[2]
	a.Put(fact("secret") + "\n" + fact("kept"))
	wantEverywhere(t, nodes, fact("secret"), fact("kept"))
	backup := c.coldBackup()
	a.Settle(3)
	a.deleteFact("secret")
	time.Sleep(pause)

	c.Stop()
	c.restore(backup)
	c.Restart()
	wantLinesOrRefusal(c.Run("get"), fact("kept"))
	c.awaitSetAside(shard.RolledBack)
	wantEverywhere(t, nodes, fact("kept"))
	wantSound(t, nodes[:2]...)
}

func TestANodeRestoredFromASnapshotOfTheSameRunIsRefilled(t *testing.T) {
	t.Parallel()
	nodes := startAtOwnAddress(t).growTo(3)
	a, b, c := nodes[0], nodes[1], nodes[2]
	a.Put(fact("deleted"))
	snapshot := c.snapshot()
	// Without b, every write needs the word of c.
	b.Stop()
	a.Put(fact("acknowledged"))
	a.deleteFact("deleted")

	c.Kill()
	c.restore(snapshot)
	c.Restart()
	wantLinesOrRefusal(c.Run("get"), fact("acknowledged"))
	c.awaitSetAside(shard.RolledBack)
	b.Restart()
	wantEverywhere(t, nodes, fact("acknowledged"))
	wantSound(t, a, b)
}

// restoreAll kills the nodes, gives each its backup, and starts them at once.
func restoreAll(nodes []*Node, backups []string) {
	for _, n := range nodes {
		n.Kill()
	}
	for i, n := range nodes {
		n.restore(backups[i])
		n.Process = n.Start("node")
	}
	for _, n := range nodes {
		n.awaitReady()
	}
}

func TestASwarmRestoredFromBackupsOfDifferentTimesRecoversAllTheyHold(t *testing.T) {
	t.Parallel()
	nodes := startAtOwnAddress(t).growTo(3)
	a, b, c := nodes[0], nodes[1], nodes[2]
	a.Put(fact("first") + "\n" + fact("deleted"))
	backups := []string{a.coldBackup()}
	a.Settle(3)
	a.Put(fact("second"))
	a.deleteFact("deleted")
	backups = append(backups, b.coldBackup())
	a.Settle(3)
	// Without b, the write needs the word of c.
	b.Stop()
	a.Put(fact("third"))
	backups = append(backups, c.coldBackup())
	a.Put(fact("in-no-backup"))

	restoreAll(nodes, backups)
	a.awaitSetAside(shard.RolledBack)
	b.awaitSetAside(shard.RolledBack)
	c.Run("get").Want(3, "triplemesh recover")
	wantContains(t, c.Run("recover").Want(0).Stdout,
		"store.rolled-back-1 of "+a.PeerID, "store.rolled-back-1 of "+b.PeerID, "may be lost: puts and deletes that came after")
	wantEverywhere(t, nodes, fact("first"), fact("second"), fact("third"))
	wantSound(t, c)
}

func TestASwarmRestoredFromBackupsOfWhichMostAreCurrentHealsByItself(t *testing.T) {
	t.Parallel()
	nodes := startAtOwnAddress(t).growTo(3)
	a, b, c := nodes[0], nodes[1], nodes[2]
	a.Put(fact("first") + "\n" + fact("deleted"))
	oldest := a.coldBackup()
	a.Settle(3)
	// The backup of c misses these writes, but no member has seen c since.
	c.Stop()
	a.Put(fact("second"))
	a.deleteFact("deleted")
	b.Stop()

	restoreAll(nodes, []string{oldest, b.backUp(), c.backUp()})
	a.awaitSetAside(shard.RolledBack)
	wantEverywhere(t, nodes, fact("first"), fact("second"))
	wantSound(t, b, c)
	wantContains(t, a.Run("recover").Want(0).Stdout, "no shard has lost its majority")
}

func TestAStoreOfAnotherSwarmIsNotMergedIn(t *testing.T) {
	t.Parallel()
	real, stray := startAtOwnAddress(t), startAtOwnAddress(t)
	document := numberedTriples(1000)
	real.Put(document)
	stray.Put(fact("trial"))
	stray.Stop()
	stray.remove("swarm.json")

	stray.Restart("--invite", real.invite(), "--listen", "/ip4/127.0.0.1/tcp/0")
	wantLinesOrRefusal(stray.Run("get"), linesOf(document)...)
	stray.awaitSetAside(shard.Foreign)
	wantEverywhere(t, []*Node{real, stray}, linesOf(document)...)
	wantSound(t, real)
}

// putOneByOne gives each of some facts a write of its own.
func (n *Node) putOneByOne(count int) (facts []string) {
	n.t.Helper()
	for i := range count {
		facts = append(facts, fact(fmt.Sprint("s", i)))
		n.Put(facts[i])
	}
	return facts
}

// wantToldToRecover expects a lone node whose store is damaged to refuse everything, and to say what to do.
func (n *Node) wantToldToRecover() {
	n.t.Helper()
	// Each first waits a while for holders to come back.
	get, put, check := n.Start("get", "--count"), n.Start("put", "urn:x:unrelated", "urn:x:p", "1"), n.Start("check")
	get.Wait().Want(3, "store.damaged-1", "restore a backup", "triplemesh recover")
	put.Wait().Want(3, "store.damaged-1")
	check.Wait().Want(3)
}

func TestADamagedLogIsNotTakenForItsEnd(t *testing.T) {
	t.Parallel()
	n := startAtOwnAddress(t)
	facts := n.putOneByOne(20)
	n.Kill()
	log := slices.Max(n.logs())
	content, err := os.ReadFile(log)
	if err == nil {
		err = flipBit(log, int64(bytes.Index(content, []byte("urn:x:s5>"))))
	}
	if err != nil {
		t.Fatal(err)
	}

	n.Restart()
	n.awaitSetAside(shard.Damaged, filepath.Base(log))
	n.wantToldToRecover()
	wantContains(t, n.Run("recover").Want(0).Stdout, "store.damaged-1", filepath.Base(log), "may be lost")
	// Only the write with the flipped bit may be missing.
	if n.Count("urn:x:s5", "_", "_") == 0 {
		facts = slices.Delete(facts, 5, 6)
	}
	wantEverywhere(t, []*Node{n}, facts...)
}

func TestAfterACleanStopNothingDependsOnTheLogs(t *testing.T) {
	t.Parallel()
	n := startAtOwnAddress(t)
	facts := n.putOneByOne(20)
	n.Stop()
	flipped := 0
	for _, log := range n.logs() {
		if flipBit(log, sizeOf(log)/3) == nil {
			flipped++
		}
	}
	if flipped == 0 {
		t.Fatalf("none of the logs %q has a bit to flip", n.logs())
	}
	n.Restart()
	wantEverywhere(t, []*Node{n}, facts...)
	wantSound(t, n)
}

func TestALoneNodeWithADamagedTableSaysSoAndRecoversWhole(t *testing.T) {
	t.Parallel()
	n, document := startAtOwnAddress(t), numberedTriples(tableTriples)
	n.Put(document)
	n.Settle(1)
	n.Stop()
	table := filepath.Base(n.damageLargestTable())

	n.Restart()
	n.awaitSetAside(shard.Damaged, table)
	n.wantToldToRecover()
	wantContains(t, n.Run("recover").Want(0).Stdout, "store.damaged-1", table)
	n.Put(fact("after"))
	wantEverywhere(t, []*Node{n}, append(linesOf(document), fact("after"))...)
}

func TestDamageMetBySmallPutsHangsNothing(t *testing.T) {
	t.Parallel()
	n, document := startAtOwnAddress(t), numberedTriples(tableTriples)
	n.Put(document)
	n.Settle(1)
	n.Stop()
	n.Restart()

	lines, next := linesOf(document), 0
	table := n.damageUntilNoticed(n.damageLargestTable, func() {
		// The stride takes the puts through all the blocks of a table.
		next = (next + 397) % len(lines)
		put := n.Command("put", "-")
		put.Stdin = strings.NewReader(lines[next])
		if result := put.Run(t); !result.refused() {
			result.Want(0)
		}
	})
	n.awaitSetAside(shard.Damaged, table)
	n.wantToldToRecover()
	if code, body := callWithoutToken(t, http.MethodGet, n.URL+"/readyz"); code != http.StatusServiceUnavailable {
		t.Errorf("/readyz answers %d: %s", code, body)
	}
	if strings.Contains(n.Stderr(), "panic") {
		t.Error("the node has panicked")
	}
	n.Stop()
	n.Restart()
	n.wantToldToRecover()
}

func TestATableDamagedUnderAnIdleNodeIsFoundAndHealed(t *testing.T) {
	t.Parallel()
	nodes, document := startAtOwnAddress(t).growTo(3), numberedTriples(tableTriples)
	a, c := nodes[0], nodes[2]
	a.Put(document)
	a.Settle(3)
	// A stop puts everything in tables, and the first scrub comes soon after a start.
	c.Stop()
	c.Restart()

	c.awaitSetAside(shard.Damaged, c.damageUntilNoticed(c.damageLargestTable, func() {}))
	wantEverywhere(t, nodes, linesOf(document)...)
	wantSound(t, nodes[:2]...)
	a.Kill()
	c.Run("get").WantLines(linesOf(document)...)
}

func wantFile(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s holds %q (%v), and held %q", path, got, err, want)
	}
}

func TestAUsersTmpFolderIsLeftAlone(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	var files []string
	for _, name := range []string{"README", "tmp/notes.txt", "tmp/drafts/chapter1.txt"} {
		files = append(files, writeFile(t, dir, name, "thesis"))
	}
	n := StartNode(t, dir)
	n.Put(fact("s"))
	n.Stop()
	n.Restart(OnLoopback...)
	n.Run("get").WantLines(fact("s"))
	n.Stop()
	for _, file := range files {
		wantFile(t, file, "thesis")
	}
}

func TestAUsersFilesWithANodesNamesAreLeftAlone(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"store/000001.log", "store", "api", "api/index.html", "lock"} {
		t.Run(name, func(t *testing.T) {
			n := &Node{Dir: t.TempDir(), t: t}
			file := writeFile(t, n.Dir, name, "thesis")
			top, _, _ := strings.Cut(name, "/")
			n.Run("node", OnLoopback...).Want(1, filepath.Join(n.Dir, top)+" is not a node's", "--data")
			wantFile(t, file, "thesis")
			if made := n.matching("*"); len(made) != 1 {
				t.Errorf("the folder now has %q", made)
			}
		})
	}
}
