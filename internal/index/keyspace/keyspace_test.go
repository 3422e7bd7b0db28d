package keyspace

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
)

// A swarm's shards are named after their first keys, so these figures may never change.
func TestSpacesStartWithTheShardsOfTheFormat(t *testing.T) {
	var got []string
	for _, space := range All() {
		shards := space.FirstShards()
		got = append(got, fmt.Sprintf("%c %s %d", space.Letter, space.Name, len(shards)))
		all := Keys(space.Letter).Spans[0]
		next := all.Lo
		for _, first := range shards {
			if !bytes.Equal(first.Region.Lo, next) {
				t.Errorf("a first shard of %s starts at %q, want %q", space.Name, first.Region.Lo, next)
			}
			next = first.Region.Hi
		}
		if !bytes.Equal(next, all.Hi) {
			t.Errorf("the first shards of %s end at %q", space.Name, next)
		}
		if Of(space.Letter) != space {
			t.Errorf("%s shares its letter", space.Name)
		}
	}
	want := []string{"C can 1", "S spo 8", "P pos 8", "O osp 8", "R suffix 4", "T text 1", "G spatial 1", "L log 4", "M mailboxes 8", "N records 1", "H history 8"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEachOrderingIsConsistent(t *testing.T) {
	everyTerm := Fields{s, p, o, g}
	for _, space := range Orderings() {
		layout := space.Layout
		if !slices.Equal(slices.Sorted(slices.Values(layout.Fields[:])), everyTerm[:]) {
			t.Errorf("the keys of %s do not have each term once", space.Name)
		}
		if layout.Hashed != (space.Balancing == AsLeaves) {
			t.Errorf("%s must be hashed if and only if it is a trie of Atlas", space.Name)
		}
		if layout.Hashed && layout.Fields[3] != g {
			t.Errorf("%s does not end with the graph, which tallies and merged reads rely on", space.Name)
		}
		if (layout.Object == Reversed) != (space.Check == HasStringQuads) {
			t.Errorf("a check expects other quads in %s than its layout puts there", space.Name)
		}
	}
}
