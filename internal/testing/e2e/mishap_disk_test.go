//go:build unix

package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

const mebibyte = 1 << 20

func inMebibytes(bytes int64) float64 { return float64(bytes) / mebibyte }

// filling is a swarm that is given quads with random literals of 120 bytes, which do not compress.
type filling struct {
	t      *testing.T
	nodes  []*Node
	random *rand.Rand
	// offered counts the quads of all puts, and stored those of the acknowledged ones.
	offered, stored int
}

func newFilling(t *testing.T, nodes []*Node) *filling {
	return &filling{t: t, nodes: nodes, random: rand.New(rand.NewPCG(1, 1))}
}

// put reports whether so many new quads were stored. The only other outcome allowed is a clear refusal for lack of room.
func (f *filling) put(quads int) bool {
	f.t.Helper()
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	var document strings.Builder
	literal := make([]byte, 120)
	for range quads {
		for i := range literal {
			literal[i] = letters[f.random.IntN(len(letters))]
		}
		f.offered++
		fmt.Fprintf(&document, "<urn:x:s%d> <urn:x:p> \"%s\" .\n", f.offered, literal)
	}
	put := f.nodes[0].Command("put", "--format", "ntriples", "-")
	put.Stdin = strings.NewReader(document.String())
	if result := put.Run(f.t); result.Exit != 0 {
		result.Want(1, "nothing was written", "limit on disk use", "raise --disk-limit")
		f.t.Logf("with a store of %.1f MiB: %.200s", inMebibytes(largestStore(f.nodes)), result.Stderr)
		return false
	}
	f.stored += quads
	return true
}

// wantAgreement expects every way of counting to find just the acknowledged quads, and all copies to agree.
func (f *filling) wantAgreement() {
	f.t.Helper()
	f.nodes[0].Settle(len(f.nodes))
	at := f.nodes[len(f.nodes)-1]
	for _, args := range [][]string{{"--via", "dht"}, {"--via", "can"}, {"_", "urn:x:p", "_"}} {
		if count := at.Count(args...); count != f.stored {
			f.t.Errorf("%q counts %d quads, and %d were acknowledged", args, count, f.stored)
		}
	}
	wantContains(f.t, at.Run("check").Want(0).Stdout, "all agree")
}

// largestStore returns the size of the largest of the nodes' stores.
func largestStore(nodes []*Node) (bytes int64) {
	for _, n := range nodes {
		bytes = max(bytes, n.storeSize())
	}
	return bytes
}

// awaitStoresWithin waits, since a compaction has some tables on the disk twice.
func awaitStoresWithin(t *testing.T, nodes []*Node, bytes int64) {
	t.Helper()
	Eventually(t, func() bool { return largestStore(nodes) <= bytes }, func() string {
		return fmt.Sprintf("a store has %.1f MiB, which is over %.1f", inMebibytes(largestStore(nodes)), inMebibytes(bytes))
	})
}

func TestAPutThatDoesNotFitIsRefusedWhole(t *testing.T) {
	t.Parallel()
	const limit = 3 * mebibyte
	f := newFilling(t, startAtOwnAddress(t, limitFlag(limit)...).growTo(3, limitFlag(limit)...))
	if !f.put(1000) || f.put(8000) {
		t.Fatalf("of a put that fits and one that does not, %d quads were stored", f.stored)
	}
	f.wantAgreement()

	for f.put(500) {
		if f.stored > limit/120 {
			t.Fatalf("%d quads were stored, whose literals alone are over the limit", f.stored)
		}
	}
	if f.stored < 2000 {
		t.Errorf("only %d quads fit", f.stored)
	}
	f.wantAgreement()
	awaitStoresWithin(t, f.nodes, limit+limit/10)
}

func TestPutsGoOnWhenOneOfFourNodesIsSmall(t *testing.T) {
	t.Parallel()
	const limit = mebibyte
	nodes := startAtOwnAddress(t, "--bucket", "1000").growTo(3)
	small := startAtOwnAddress(t, append(limitFlag(limit), "--invite", nodes[0].invite())...)
	f := newFilling(t, append(nodes, small))
	f.put(200)
	f.wantAgreement()
	if held := nodes[0].memberStatus(small.PeerID).Entries; held.DHT+held.CAN == 0 {
		t.Fatal("the small node holds nothing")
	}

	for range 4 {
		if !f.put(1000) {
			t.Fatalf("a put was refused after %d quads, though three nodes have room", f.stored)
		}
	}
	f.wantAgreement()
	awaitStoresWithin(t, []*Node{small}, limit+limit/10)
	if size := largestStore(nodes); size < 2*limit {
		t.Errorf("the others need only %d bytes, so the limit was no constraint", size)
	}
}

func TestASwarmSettlesOnceAFullNodeHasHandedEverythingOver(t *testing.T) {
	t.Parallel()
	f := newFilling(t, startAtOwnAddress(t).growTo(4))
	f.put(100)
	full := f.nodes[1]
	full.Stop()
	full.Restart(limitFlag(1)...)
	Eventually(t, func() bool {
		seen := full.memberStatus(full.PeerID)
		return seen.Full && seen.Shards.DHT+seen.Shards.CAN == 0
	}, func() string { return "the full node keeps shards" })
	f.wantAgreement()
}

// peakDuring returns the largest size that any of the nodes' stores was seen to have during a step.
func peakDuring(nodes []*Node, step func()) (peak int64) {
	ctx, cancel := context.WithCancel(context.Background())
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel()
	watcher.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			peak = max(peak, largestStore(nodes))
		}
	})
	step()
	return
}

func TestLongMishapFullNodesRefusePutsAndAreFreedByDeleting(t *testing.T) {
	OnlyIfLarge(t, "test-mishaps")
	for _, c := range []struct {
		nodes int
		limit int64
	}{{1, 30 * mebibyte}, {1, 150 * mebibyte}, {3, 150 * mebibyte}} {
		t.Run(fmt.Sprintf("%dx%dMiB", c.nodes, c.limit/mebibyte), func(t *testing.T) {
			f := newFilling(t, startAtOwnAddress(t, limitFlag(c.limit)...).growTo(c.nodes, limitFlag(c.limit)...))
			f.fillUp(c.limit)
			f.deleteAll(c.limit)
			if !f.put(int(c.limit / mebibyte * 200)) {
				t.Error("there is still no room")
			}
			f.wantAgreement()
		})
	}
}

// fillUp makes two large puts, which cannot both fit, and then smaller ones for as long as they do.
func (f *filling) fillUp(limit int64) {
	const quads = 150_000
	peak := peakDuring(f.nodes, func() {
		var stored []bool
		for range 2 {
			timed(f.t, "a put of 150,000 quads", func() { stored = append(stored, f.put(quads)) })
			f.t.Logf("%d quads are stored, in %.1f MiB", f.stored, inMebibytes(largestStore(f.nodes)))
		}
		if !slices.Contains(stored, false) {
			f.t.Fatal("both puts were stored")
		}
		for f.put(int(limit/mebibyte*100)) && int64(f.stored) < limit/120 {
		}
	})
	f.wantAgreement()
	awaitStoresWithin(f.t, f.nodes, limit+limit/10)
	f.t.Logf("full with %d quads: %.1f MiB, and %.1f MiB at the peak", f.stored, inMebibytes(largestStore(f.nodes)), inMebibytes(peak))
	if largestStore(f.nodes) < limit*3/4 {
		f.t.Error("a small put was refused with a quarter of the limit free")
	}
	if peak > limit+limit/2 {
		f.t.Error("puts took a store far beyond its limit")
	}
}

func (f *filling) deleteAll(limit int64) {
	// The history gives way only until a fifth of the limit is free.
	f.nodes[0].Run("settings", "history", "0").Want(0)
	peak := peakDuring(f.nodes, func() {
		timed(f.t, "delete --all", func() { f.nodes[0].Run("delete", "--all").Want(0) })
		// Tombstones wait for two rounds of collection, which alone take much of the harness's patience.
		timed(f.t, "then down to an eighth of the limit", func() {
			for deadline := time.Now().Add(10 * time.Minute); largestStore(f.nodes) > limit/8; time.Sleep(time.Second) {
				if time.Now().After(deadline) {
					f.t.Fatalf("a store still has %.1f MiB", inMebibytes(largestStore(f.nodes)))
				}
			}
		})
	})
	f.stored = 0
	f.wantAgreement()
	f.t.Logf("emptied: %.1f MiB, and %.1f MiB at the peak", inMebibytes(largestStore(f.nodes)), inMebibytes(peak))
	if peak >= 2*limit {
		f.t.Error("deleting has doubled a store")
	}
}
