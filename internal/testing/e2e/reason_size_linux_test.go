package e2e

import (
	"bufio"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/status"
)

// universitiesIn returns the number in an environment variable, or a default.
func universitiesIn(t *testing.T, variable string, otherwise int) int {
	count, err := strconv.Atoi(cmp.Or(os.Getenv(variable), strconv.Itoa(otherwise)))
	if err != nil {
		t.Fatalf("%s: %v", variable, err)
	}
	return count
}

// putUniversities puts LUBM's ontology, and so many renamed copies of its university.
func putUniversities(t *testing.T, n *Node, count int) {
	var university strings.Builder
	folder := filepath.Join(unpack(t, lubmFile(t, "lubm-data.tar.gz")), "lubm_8000")
	parts, errFolder := os.ReadDir(folder)
	file, err := os.Create(filepath.Join(t.TempDir(), "universities.nt"))
	for _, part := range parts {
		content, errPart := os.ReadFile(filepath.Join(folder, part.Name()))
		// The documents' own names are relative, and say nothing about the university.
		content = []byte(strings.Replace(string(content), `rdf:about=""`, `rdf:about="urn:document"`, 1))
		university.WriteString(nquadsOf(parseDocument(t, part.Name(), string(content))))
		err = cmp.Or(err, errPart)
	}
	out := bufio.NewWriter(file)
	for i := range count {
		_, _ = out.WriteString(strings.ReplaceAll(university.String(), "University0.", fmt.Sprintf("University0-%d.", i))) // Flush tells
	}
	if err := cmp.Or(errFolder, err, out.Flush(), file.Close()); err != nil {
		t.Fatal(err)
	}
	runLong(n, "put", lubmFile(t, "univ-bench.ttl"), file.Name())
}

// runLong is Node.Run for a verb that must succeed, and may take any time.
func runLong(n *Node, verb string, args ...string) Result {
	n.t.Helper()
	started := n.Start(verb, args...)
	for started.Running() {
		time.Sleep(100 * time.Millisecond)
	}
	return started.Wait().Want(0)
}

// settleLong waits until the nodes have levelled their shards. That starts only after a pause, in which they look idle.
func settleLong(nodes []*Node) {
	runLong(nodes[0], "status", "--wait", "--nodes", strconv.Itoa(len(nodes)), "--timeout", "1h")
}

func cpuTimes(t *testing.T, nodes []*Node) (used []time.Duration) {
	for _, n := range nodes {
		used = append(used, cpuTime(t, n))
	}
	return used
}

// cpuOfEach returns the processor time that each node takes for some work, and for what that leaves it to do in the background.
func cpuOfEach(t *testing.T, nodes []*Node, work func()) []time.Duration {
	sample := func() (used []time.Duration, total time.Duration) {
		used = cpuTimes(t, nodes)
		for _, part := range used {
			total += part
		}
		return used, total
	}
	atRest := func() []time.Duration {
		for {
			_, before := sample()
			time.Sleep(time.Second)
			if used, after := sample(); after-before < 30*time.Millisecond*time.Duration(len(nodes)) {
				return used
			}
		}
	}
	before := atRest()
	work()
	used := atRest()
	for i := range used {
		used[i] -= before[i]
	}
	return used
}

// measureRun returns the processor time of the busiest node.
func measureRun(t *testing.T, nodes []*Node, flags ...string) time.Duration {
	var r status.Reasoning
	loaded := peakResident(nodes)
	var untilComplete []time.Duration
	used := cpuOfEach(t, nodes, func() {
		before := cpuTimes(t, nodes)
		runLong(nodes[0], "reason", append(flags, "--rules", "owl", "--json")...).Decode(&r)
		for i, now := range cpuTimes(t, nodes) {
			untilComplete = append(untilComplete, now-before[i])
		}
		settleLong(nodes)
	})
	t.Logf("each node's time: %v until the closure was complete, and %v until the shards were level again", untilComplete, used)
	var total time.Duration
	for _, part := range used {
		total += part
	}
	t.Logf("%d inferred in %.1f s; %.2f s of processor time, so %.0f a second, and %.2f s at the busiest of %d nodes; peak memory %d MiB, %d before the run",
		r.Inferred, r.Seconds, total.Seconds(), float64(r.Inferred)/total.Seconds(), slices.Max(used).Seconds(), len(nodes), peakResident(nodes), loaded)
	return slices.Max(used)
}

// UNIVERSITIES sets the size. Each adds about 147,000 triples to the closure, a third of them inferred.
func TestReasoningAtSizeBesideTheRelease(t *testing.T) {
	OnlyIfLarge(t, "bench-reasoning-size")
	count := universitiesIn(t, "UNIVERSITIES", 70)
	for _, name := range []string{"this", "release"} {
		t.Run(name, func(t *testing.T) {
			program := ""
			if name == "release" {
				program = Release(t)
			}
			n := StartProgram(t, program, t.TempDir(), "--open")
			putUniversities(t, n, count)
			// The peak of memory is then the run's own.
			n.Stop()
			n.Restart()
			measureRun(t, []*Node{n})
		})
	}
}

func TestReasoningAtSizeOnEightNodes(t *testing.T) {
	OnlyIfLarge(t, "bench-reasoning-size")
	var busiest []time.Duration
	for _, size := range []int{1, 8} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			nodes := Swarm(t, size, "--replicas", "1")
			putUniversities(t, nodes[0], universitiesIn(t, "UNIVERSITIES", 70))
			settleLong(nodes)
			busiest = append(busiest, measureRun(t, nodes))
		})
	}
	if len(busiest) == 2 {
		t.Logf("the busiest of eight takes %.2f of a lone node's time", float64(busiest[1])/float64(busiest[0]))
	}
}

func TestReasoningAtSizeOfChainsAndCliques(t *testing.T) {
	OnlyIfLarge(t, "bench-reasoning-size")
	for _, c := range []struct {
		name, predicate string
		links           []int
	}{{"chain", "<x:next>", []int{448, 1415}}, {"clique", "owl:sameAs", []int{316, 1000}}} {
		for _, links := range c.links {
			t.Run(fmt.Sprint(c.name, "-", links), func(t *testing.T) {
				n, lines := Found(t), []string{"@prefix owl: <http://www.w3.org/2002/07/owl#> .", "<x:next> a owl:TransitiveProperty ."}
				for i := range links {
					lines = append(lines, fmt.Sprintf("<x:thing/%d> %s <x:thing/%d> .", i, c.predicate, i+1))
				}
				n.Put(strings.Join(lines, "\n"), "--format", "ttl")
				measureRun(t, []*Node{n})
			})
		}
	}
}

// The deletes are spread evenly over the asserted triples. Their cost without following is taken off.
func TestReasoningAtSizeFollowsADelete(t *testing.T) {
	OnlyIfLarge(t, "bench-reasoning-size")
	const deletes = 100
	for _, count := range []int{1, universitiesIn(t, "UNIVERSITIES", 7)} {
		t.Run(fmt.Sprint(count), func(t *testing.T) {
			n := Found(t)
			putUniversities(t, n, count)
			quads := parseDocument(t, "dump.nq", n.Run("get", "--subject-prefix", "http://www.Department", "--limit", "100000").Want(0).Stdout)
			deleteSome := func(first int, read string) time.Duration {
				return cpuOfEach(t, []*Node{n}, func() {
					for i := range deletes {
						q := quads[first+i*(len(quads)/deletes)]
						n.Run("delete", q.S.String(), q.P.String(), q.O.String()).WantLines("deleted 1 quad")
						n.Run("get", q.S.String(), "_", "_", read).Want(0)
					}
				})[0] / deletes
			}
			plain := deleteSome(0, "--inferred=false")
			whole := measureRun(t, []*Node{n}, "--follow")
			followed := deleteSome(1, "--catch-up")
			t.Logf("a delete and a read take %v, and %v with catching up: the difference is 1/%.0f of the run", plain, followed, float64(whole)/float64(followed-plain))
			kept := n.Status().Reasoning.Inferred
			n.Run("reason", "--clear").Want(0)
			if anew := closeData(t, n, "--rules", "owl").Inferred; kept != anew {
				t.Errorf("following has left %d inferred triples, and a new run finds %d", kept, anew)
			}
		})
	}
}
