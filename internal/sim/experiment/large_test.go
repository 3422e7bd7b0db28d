package experiment

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

func mixedWorkload(t *testing.T) *workload {
	t.Helper()
	file, err := os.Open(filepath.Join(w3c.DataDir(t), "mixed.nt.gz"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }() // it was only read
	var quads []rdf.Quad
	err = rdfio.Parse(t.Context(), file, rdfio.Options{Name: file.Name()}, func(batch []rdf.Quad) error {
		quads = append(quads, batch...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return newWorkload(quads, keyspace.CAN)
}

func TestThousandPeersMeetTheTargets(t *testing.T) {
	if os.Getenv("TRIPLEMESH_LARGE") == "" {
		t.Skip("run by `make test-balance`")
	}
	w, o := mixedWorkload(t), Options{Peers: 1000, Replicas: 1, Bucket: 1000, Seed: 1}
	for _, c := range []struct {
		policy    string
		pause     time.Duration
		deviation float64
	}{
		{balance.Policies[0], DefaultPause, 0.05}, {balance.Policies[0], member.HeartbeatInterval(o.Peers), 0.05},
		{"local", DefaultPause, 0.5}, {"overall", DefaultPause, 0.5},
	} {
		t.Run(fmt.Sprint(c.policy, " ", c.pause), func(t *testing.T) {
			swarm := w.play(t.Context(), w.config(o, c.policy), c.pause)
			loads, zones, asked := swarm.Entries(keyspace.CAN), len(swarm.Shards(keyspace.CAN)), 0
			for _, p := range swarm.Peers {
				asked = max(asked, p.Asked)
			}
			t.Logf("deviation %.1f%%, heaviest peer %.0f, %s moves each, %d bound moves, %d zones, %s minutes to rest, one peer asked for its load %d times",
				100*Deviation(loads), slices.Max(loads), swarm.movesEach(loads), swarm.BoundMoves, zones, swarm.minutesToRest(), asked)
			if Deviation(loads) > c.deviation || swarm.rest > patience {
				t.Errorf("want rest at a deviation of at most %v", c.deviation)
			}
			if c.policy == balance.Policies[0] && (float64(swarm.Moved) > sum(loads) || zones > 3*o.Peers || swarm.rest > 10*time.Minute) {
				t.Error("want at most one move for each triple, 3 zones for each peer, and 10 minutes")
			}
		})
	}
}
