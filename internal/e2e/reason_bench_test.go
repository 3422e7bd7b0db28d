package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/status"
	"github.com/triplemesh/triplemesh/internal/w3c"
)

// TestReasoningSpeed closes LUBM(1) under OWL on swarms of the sizes listed in TRIPLEMESH_BENCH_REASON.
func TestReasoningSpeed(t *testing.T) {
	sizes := os.Getenv("TRIPLEMESH_BENCH_REASON")
	if sizes == "" {
		t.Skip("set TRIPLEMESH_BENCH_REASON to sizes of swarm, such as 1,2,4,8")
	}
	lubm, unpacked := filepath.Join(w3c.DataDir(t), "lubm"), t.TempDir()
	files, err := w3c.Unpack(filepath.Join(lubm, "lubm-data.tar.gz"))
	if err == nil {
		err = os.CopyFS(unpacked, files)
	}
	if err != nil {
		t.Fatal(err)
	}
	for size := range strings.SplitSeq(sizes, ",") {
		t.Run(size, func(t *testing.T) {
			count, err := strconv.Atoi(size)
			if err != nil {
				t.Fatal(err)
			}
			nodes := Swarm(t, count)
			nodes[0].Run("put", filepath.Join(lubm, "univ-bench.ttl"), unpacked).Want(0)
			nodes[0].Settle(count)
			before := peakResident(nodes)
			var r status.Reasoning
			if err := json.Unmarshal([]byte(nodes[0].Run("reason", "--rules", "owl", "--json").Want(0).Stdout), &r); err != nil || !r.UpToDate {
				t.Fatalf("the run ended as %+v: %v", r, err)
			}
			t.Logf("%d nodes: %d inferred in %.1f s, %.0f a second; %.0f%% duplicates; at most %d triples held; peak memory %d MiB, %d before the run",
				r.Nodes, r.Inferred, r.Seconds, float64(r.Inferred)/r.Seconds, 100*(1-float64(r.Stored)/float64(r.Derived)),
				r.Peak, peakResident(nodes), before)
		})
	}
}

var residentPeak = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// peakResident returns the most MiB that one of the nodes has had resident, or 0 where the system does not tell.
func peakResident(nodes []*Node) (most int) {
	for _, n := range nodes {
		described, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
		if match := residentPeak.FindSubmatch(described); match != nil {
			kibibytes, _ := strconv.Atoi(string(match[1]))
			most = max(most, kibibytes>>10)
		}
	}
	return most
}
