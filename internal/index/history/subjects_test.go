package history

import (
	"testing"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestAShardThatMayLackNotesTellsNoSubjects(t *testing.T) {
	const after = store.Era + 100
	list, err := CompileSubjects(program("", after))
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		floor, generation uint64
		want              string
	}{
		"whole":             {after + 1, 1, ""},
		"collected":         {after + 2, 1, subjectsUnknown},
		"recovered earlier": {0, after, ""},
		"recovered since":   {0, after + 1, subjectsUnknown},
	} {
		r := &shard.Reading{At: after + 10, Region: &protocol.Region{Lo: []byte{keyspace.History}}, Floor: c.floor, Generation: c.generation}
		if err := list(r); err != nil || string(r.Output) != c.want {
			t.Errorf("%s: got %q (%v), want %q", name, r.Output, err, c.want)
		}
	}
}
