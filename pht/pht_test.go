package pht

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const bucket = 12

var space = Space{Byte: 'S', RootBits: 1}

// trie is leaves in order, with their keys and every record ever published.
type trie struct {
	leaves     []*protocol.Shard
	keys       [][][]byte
	generation uint64
	records    map[string][]*protocol.TrieRecord
}

func newTrie(keys [][]byte) *trie {
	tr := &trie{records: map[string][]*protocol.TrieRecord{}}
	tr.replace(0, 0, space.Roots())
	for _, key := range keys {
		i := tr.find(key)
		at, _ := slices.BinarySearchFunc(tr.keys[i], key, bytes.Compare)
		tr.keys[i] = slices.Insert(tr.keys[i], at, key)
		if len(tr.keys[i]) > bucket {
			tr.replace(i, i+1, Split(tr.leaves[i], tr.generation+1, tr.keys[i], bucket))
		}
	}
	return tr
}

func (tr *trie) find(key []byte) int {
	return slices.IndexFunc(tr.leaves, func(leaf *protocol.Shard) bool { return region.SpanOf(leaf.Region).Contains(key) })
}

func (tr *trie) replace(from, to int, leaves []*protocol.Shard) {
	tr.generation++
	var keys [][][]byte
	for _, leaf := range leaves {
		leaf.Generation = tr.generation
		tr.publish(&protocol.TrieRecord{Node: &protocol.TrieRecord_Leaf{Leaf: leaf}})
		if fork := leaf.Place.Fork; fork != nil {
			tr.publish(&protocol.TrieRecord{Node: &protocol.TrieRecord_Fork{Fork: fork}})
		}
		outside := func(key []byte) bool { return !region.SpanOf(leaf.Region).Contains(key) }
		keys = append(keys, slices.DeleteFunc(slices.Concat(tr.keys[from:to]...), outside))
	}
	tr.leaves, tr.keys = slices.Replace(tr.leaves, from, to, leaves...), slices.Replace(tr.keys, from, to, keys...)
}

func (tr *trie) publish(r *protocol.TrieRecord) {
	label, _ := Describe(r)
	tr.records[string(label)] = append(tr.records[string(label)], r)
}

func (tr *trie) newest(label Label) (best *protocol.TrieRecord) {
	var highest uint64
	for _, r := range tr.records[string(label)] {
		if _, generation := Describe(r); generation > highest {
			best, highest = r, generation
		}
	}
	return best
}

// merge joins leaf i with the next one, if they are siblings.
func (tr *trie) merge(i int) bool {
	merged := Merge(tr.leaves[i], tr.leaves[i+1], nil)
	if merged != nil {
		tr.replace(i, i+2, []*protocol.Shard{merged})
	}
	return merged != nil
}

func (tr *trie) check(t *testing.T, keys int) {
	t.Helper()
	end, labels := []byte{space.Byte}, map[string]bool{}
	for i, leaf := range tr.leaves {
		label := Label(leaf.Place.Label)
		if !region.Valid(leaf.Region) || !bytes.Equal(leaf.Region.Lo, end) || labels[string(label)] {
			t.Fatalf("leaf %v is empty, repeated, or does not start where the last one ends", label)
		}
		if fork := leaf.Place.Fork; fork != nil && !bytes.Equal(fork.Pivot, leaf.Region.Lo) {
			t.Fatalf("leaf %v answers for a fork that is not at its start", label)
		}
		end, labels[string(label)], keys = leaf.Region.Hi, true, keys-len(tr.keys[i])
	}
	if keys != 0 || !bytes.Equal(end, []byte{space.Byte + 1}) {
		t.Fatalf("the leaves end at %q and lack %d keys", end, keys)
	}
}

func makeKeys(count int, key func(random *rand.Rand, i int) []byte) (keys [][]byte) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range count {
		keys = append(keys, append([]byte{space.Byte}, key(random, i)...))
	}
	return keys
}

func uniform(random *rand.Rand, _ int) []byte {
	return binary.BigEndian.AppendUint64(nil, random.Uint64())
}

func skewed(random *rand.Rand, i int) []byte {
	return fmt.Appendf(nil, "http://www.w3.org/1999/02/22-rdf-syntax-ns#type/%d/%d", random.IntN(1+random.IntN(40)), i)
}

func appendOnly(_ *rand.Rand, i int) []byte { return fmt.Appendf(nil, "2030-01-01T%08d", i) }

func TestLookupTakesFewProbes(t *testing.T) {
	for _, c := range []struct {
		name   string
		key    func(*rand.Rand, int) []byte
		probes float64
	}{{"uniform", uniform, 8}, {"skewed", skewed, 12}, {"append-only", appendOnly, 18}} {
		t.Run(c.name, func(t *testing.T) {
			keys := makeKeys(3000, c.key)
			tr := newTrie(keys)
			tr.check(t, len(keys))
			for i, held := range tr.keys {
				if label := Label(tr.leaves[i].Place.Label); len(held) > bucket || label.Depth() > 0 && len(held) < bucket/3 {
					t.Fatalf("leaf %v has %d keys", label, len(held))
				}
			}
			probes, depths := 0, 0
			for _, key := range keys {
				leaf := space.Lookup(key, false, func(label Label) *protocol.TrieRecord { probes++; return tr.newest(label) })
				if leaf != tr.leaves[tr.find(key)] {
					t.Fatalf("the lookup of %q found %v", key, leaf)
				}
				depths += Label(leaf.Place.Label).Depth()
			}
			mean := float64(probes) / float64(len(keys))
			t.Logf("%.1f probes at a depth of %.1f", mean, float64(depths)/float64(len(keys)))
			if mean > c.probes {
				t.Errorf("lookups took %.1f probes on average, want at most %v", mean, c.probes)
			}
		})
	}
}

func TestMergingUndoesEverySplit(t *testing.T) {
	keys := makeKeys(600, skewed)
	tr, random := newTrie(keys), rand.New(rand.NewPCG(3, 4))
	for roots := space.Roots(); len(tr.leaves) > len(roots); {
		if !slices.ContainsFunc(random.Perm(len(tr.leaves)-1), tr.merge) {
			t.Fatalf("none of %d leaves merge", len(tr.leaves))
		}
		tr.check(t, len(keys))
	}
	if tr.merge(0) || tr.leaves[1].Place.Fork != nil {
		t.Error("two roots merged, or one answers for a fork")
	}
}

func TestLookupAmongStaleRecords(t *testing.T) {
	for _, key := range []func(*rand.Rand, int) []byte{uniform, skewed, appendOnly} {
		keys := makeKeys(600, key)
		tr, random := newTrie(keys), rand.New(rand.NewPCG(5, 6))
		for range 600 {
			if i := random.IntN(len(tr.leaves) - 1); !tr.merge(i) && len(tr.keys[i]) > bucket && random.IntN(3) == 0 {
				tr.replace(i, i+1, Split(tr.leaves[i], tr.generation+1, tr.keys[i][random.IntN(bucket/2):], bucket/2))
			}
		}
		tr.check(t, len(keys))
		anyVersion := func(label Label) *protocol.TrieRecord {
			versions := append(slices.Clip(tr.records[string(label)]), nil)
			return versions[random.IntN(len(versions))]
		}
		for _, key := range keys {
			if leaf := space.Lookup(key, true, tr.newest); leaf != tr.leaves[tr.find(key)] {
				t.Fatalf("the careful lookup of %q found %v", key, leaf)
			}
			if leaf := space.Lookup(key, false, anyVersion); leaf != nil && !region.SpanOf(leaf.Region).Contains(key) {
				t.Fatalf("stale records led %q to a leaf that never held it", key)
			}
		}
	}
}

func TestLabelSpellsItsPath(t *testing.T) {
	label, want := rootLabel('S', 5), "5/"
	for depth := range 20 {
		if label.String() != want || label.Depth() != depth {
			t.Fatalf("got %v at depth %d, want %s at %d", label, label.Depth(), want, depth)
		}
		turn := byte(depth % 3 % 2)
		label, want = label.child(turn), want+fmt.Sprint(turn)
	}
}
