package node

import (
	"log/slog"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/sparqltest"
)

// swarmStore returns the store of the last node of a new swarm on loopback.
func swarmStore(nodes, bucket int, via string) func(*testing.T) source.Store {
	return func(t *testing.T) source.Store {
		var last *Node
		for range nodes {
			config := Config{
				DataDir: t.TempDir(), Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Open: true, Bucket: bucket,
				Logger: slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})),
			}
			if last != nil {
				config.Bootstrap = last.Addrs()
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
			last = n
		}
		return last.api.Store(via)
	}
}

func TestW3CSPARQLOnOneNode(t *testing.T)    { sparqltest.RunW3C(t, swarmStore(1, 0, "")) }
func TestW3CSPARQLOnThreeNodes(t *testing.T) { sparqltest.RunW3C(t, swarmStore(3, 4, "")) }

func TestRandomSPARQL(t *testing.T) {
	t.Run("one node", func(t *testing.T) { sparqltest.RunRandom(t, swarmStore(1, 0, ""), 12) })
	t.Run("four nodes, tiny leaves", func(t *testing.T) { sparqltest.RunRandom(t, swarmStore(4, 4, ""), 6) })
	t.Run("the CAN alone", func(t *testing.T) { sparqltest.RunRandom(t, swarmStore(2, 2, "can"), 4) })
}
