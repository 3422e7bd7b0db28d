package node

import (
	"log/slog"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/sparqltest"
)

// loopbackSwarm returns the nodes of a new swarm. A bucket or a segment of 0 has the default size.
func loopbackSwarm(t *testing.T, size, bucket, segment int) (nodes []*Node) {
	for range size {
		config := Config{
			DataDir: t.TempDir(), Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Open: true, Bucket: bucket, segmentEntries: segment,
			Logger: slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})),
		}
		if len(nodes) > 0 {
			config.Bootstrap = nodes[len(nodes)-1].Addrs()
		}
		n, err := Open(t.Context(), config)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			if err := n.Close(); err != nil {
				t.Error(err)
			}
		})
		nodes = append(nodes, n)
	}
	return nodes
}

// swarmStore returns the store of the last node of a loopbackSwarm.
func swarmStore(nodes, bucket, segment int, via string) func(*testing.T) source.Store {
	return func(t *testing.T) source.Store {
		return loopbackSwarm(t, nodes, bucket, segment)[nodes-1].api.Store(via)
	}
}

func TestW3CSPARQLOnOneNode(t *testing.T)    { sparqltest.RunW3C(t, swarmStore(1, 0, 0, "")) }
func TestW3CSPARQLOnThreeNodes(t *testing.T) { sparqltest.RunW3C(t, swarmStore(3, 4, 3, "")) }

func runRandomWithFragments(t *testing.T, newStore func(*testing.T) source.Store, seeds int) {
	if paths := sparqltest.RunRandom(t, newStore, seeds); paths[eval.PathFragment] == 0 || paths[eval.PathProbe] == 0 {
		t.Errorf("the queries ran %d fragments and %d probes", paths[eval.PathFragment], paths[eval.PathProbe])
	}
}

func TestRandomSPARQL(t *testing.T) {
	t.Run("one node", func(t *testing.T) { runRandomWithFragments(t, swarmStore(1, 0, 0, ""), 12) })
	t.Run("four nodes, tiny leaves", func(t *testing.T) { runRandomWithFragments(t, swarmStore(4, 4, 0, ""), 6) })
	t.Run("tiny segments", func(t *testing.T) { runRandomWithFragments(t, swarmStore(1, 0, 5, ""), 6) })
	t.Run("segments cut by shards", func(t *testing.T) { runRandomWithFragments(t, swarmStore(2, 12, 32, ""), 6) })
	t.Run("the CAN alone", func(t *testing.T) { sparqltest.RunRandom(t, swarmStore(2, 2, 0, "can"), 4) })
}
