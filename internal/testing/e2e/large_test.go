package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"hash/maphash"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

const mixedTriples = 1_069_196

// largeData returns the data folder, if the tests that take minutes were asked for.
func largeData(t *testing.T) string {
	OnlyIfLarge(t, "test-large")
	return w3c.DataDir(t)
}

// fingerprint sums up lines of N-Quads in any order.
type fingerprint struct {
	lines int
	sum   uint64
}

var seed = maphash.MakeSeed()

func (f *fingerprint) add(line []byte) {
	f.lines, f.sum = f.lines+1, f.sum+maphash.Bytes(seed, line)
}

func fingerprintOfFile(t *testing.T, path string) (f fingerprint) {
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	err = rdfio.Load(t.Context(), file, rdfio.Options{Name: path, TempDir: t.TempDir()}, func(quads []rdf.Quad) error {
		for _, q := range quads {
			f.add(q.Append(nil))
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func fingerprintAt(t *testing.T, n *Node, args ...string) (f fingerprint) {
	reader, writer := io.Pipe()
	done := make(chan error)
	go func() {
		lines := bufio.NewScanner(reader)
		for lines.Buffer(nil, 64<<20); lines.Scan(); {
			f.add(lines.Bytes())
		}
		done <- lines.Err()
	}()
	get := n.Command("get", args...)
	get.Stdout = writer
	result := get.Run(t)
	_ = writer.Close()
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	result.Want(0)
	return f
}

func timed(t *testing.T, what string, step func()) {
	t.Helper()
	start := time.Now()
	step()
	t.Logf("%s: %.1f s", what, time.Since(start).Seconds())
}

func TestLargeMixedOnFiveNodes(t *testing.T) {
	data := largeData(t)
	mixed := filepath.Join(data, "mixed.nt.gz")
	want := fingerprintOfFile(t, mixed)
	wantMixed := func(at *Node, args ...string) {
		t.Helper()
		if got := fingerprintAt(t, at, append([]string{"_", "_", "_", "default"}, args...)...); got != want || got.lines != mixedTriples {
			t.Fatalf("get %v gives %+v, and the file %+v", args, got, want)
		}
	}
	nodes := Swarm(t, 5)
	timed(t, "put", func() { nodes[0].Run("put", mixed).Want(0) })
	if got := nodes[1].Count(); got != mixedTriples {
		t.Fatalf("counted %d", got)
	}
	timed(t, "settling", func() { wantBalanced(t, nodes[1], 5) })
	timed(t, "get of everything", func() { wantMixed(nodes[2]) })
	wantMixed(nodes[3], "--via", "can")
	t.Logf("peak memory: %d MB at the node that took the put, %d MB at the one that served the get", nodes[0].PeakMiB(), nodes[2].PeakMiB())
	t.Log(nodes[4].Run("get", "_", "a", "_", "--count", "--explain").Want(0).Stderr)
	wantMixedAnswers(t, nodes[3], data)

	for i, victim := range nodes {
		victim.Kill()
		timed(t, fmt.Sprint("a put and two counts without node ", i), func() {
			nodes[(i+1)%5].Run("put", "http://e/killed", "http://e/node", fmt.Sprint(i), "http://e/g").Want(0)
			for _, via := range []string{"dht", "can"} {
				if got := nodes[(i+2)%5].Count("--via", via); got != mixedTriples+i+1 {
					t.Fatalf("counted %d via %s", got, via)
				}
			}
		})
		if i == 0 {
			wantMixed(nodes[4])
		}
		victim.Restart()
	}
	for _, n := range nodes {
		n.Kill()
	}
	for _, n := range nodes {
		n.Restart()
	}
	wantMixed(nodes[0])
	nodes[1].Run("get", "_", "_", "_", "http://e/g", "--count").WantLines("5")

	sixth := nodes[3].Join()
	timed(t, "taking in a sixth node", func() { wantBalanced(t, sixth, 6) })
	wantMixed(sixth)
}

// wantMixedAnswers runs the shared queries, and expects the rows that other stores give.
func wantMixedAnswers(t *testing.T, at *Node, data string) {
	rows := []int{1, 1439, 1185, 210, 321, 267, 267, 938, 23, mixedTriples, 1439, 1185}
	files, err := filepath.Glob(filepath.Join(data, "mixed-queries", "*.rq"))
	if err != nil || len(files) != len(rows) {
		t.Fatalf("found %d queries (%v)", len(files), err)
	}
	for i, file := range files {
		result := at.Run("query", "--file", file, "--format", "json", "--explain").Want(0)
		var answer struct {
			Results struct {
				Bindings []map[string]struct{ Value string }
			}
		}
		if err := json.Unmarshal([]byte(result.Stdout), &answer); err != nil {
			t.Fatal(err)
		}
		got := len(answer.Results.Bindings)
		if strings.Contains(file, "count") && got == 1 {
			got, _ = strconv.Atoi(answer.Results.Bindings[0]["n"].Value)
		}
		var trips int
		_, err := fmt.Sscanf(result.Stderr[strings.LastIndex(result.Stderr, "total:"):], "total: %d round trip", &trips)
		t.Logf("%s: %d rows, %d round trips", filepath.Base(file), got, trips)
		if err != nil || got != rows[i] || trips >= 100 {
			t.Errorf("want %d rows in tens of round trips (%v)", rows[i], err)
		}
	}
}

func TestLargeEverySetLoadsFromItsOwnFiles(t *testing.T) {
	data := largeData(t)
	node := Found(t)
	for name, set := range map[string]struct {
		files            []string
		triples, invalid int
	}{
		"nomisma":   {[]string{"nomisma/nomisma-rdfxml.tar.gz", "nomisma/ontology.251022.ttl"}, 757_793, 2},
		"qudt":      {[]string{"qudt"}, 89_835, 0},
		"osm":       {[]string{"osm"}, 87_799, 78},
		"imas":      {[]string{"imasparql/imasparql-rdfxml.tar.gz", "imasparql/imas-schema.ttl"}, 81_126, 0},
		"dbpedia":   {[]string{"dbpedia-ontology"}, 34_680, 0},
		"schemaorg": {[]string{"schemaorg/schemaorg-all-https.ttl.gz", "schemaorg/schemaorg-all-https.rdf.gz"}, 18_061, 0},
		"lubm":      {[]string{"lubm/lubm-data.tar.gz"}, 100_573, 0},
		"bsbm":      {[]string{"bsbm/bsbm-1000.ttl.gz"}, 374_911, 0},
	} {
		t.Run(name, func(t *testing.T) {
			at, graph := node.In(t), "http://e/"+name
			args := []string{"--graph", graph}
			for _, file := range set.files {
				file = filepath.Join(data, file)
				if strings.HasSuffix(file, ".tar.gz") {
					file = unpack(t, file)
				}
				args = append(args, file)
			}
			if set.invalid > 0 {
				if refusal := at.Run("put", args...).Want(2, "IRI"); !regexp.MustCompile(`:\d+:\d+: `).MatchString(refusal.Stderr) {
					t.Errorf("the refusal gives no line and column: %s", refusal.Stderr)
				}
				at.Run("get", "_", "_", "_", graph, "--count").WantLines("0")
				args = append(args, "--lenient")
			}
			at.Run("put", args...).Want(0)
			at.Run("get", "_", "_", "_", graph, "--count").WantLines(fmt.Sprint(set.triples - set.invalid))
		})
	}
}

func TestLargeJapaneseBurstOnEightNodes(t *testing.T) {
	data := largeData(t)
	nodes := Swarm(t, 8)
	nodes[0].Run("put", filepath.Join(data, "mixed.nt.gz")).Want(0)
	wantBalanced(t, nodes[1], 8)
	before := bytesMoved(nodes[0].Status())
	japanese := unpack(t, filepath.Join(data, "imasparql", "imasparql-rdfxml.tar.gz"))
	for i := range 4 {
		nodes[i].Run("put", "--graph", fmt.Sprint("http://e/アイドル/", i), japanese).Want(0)
	}
	wantBalanced(t, nodes[1], 8)
	t.Logf("%d quads; moved between nodes: %.1f MB for the first load, %.1f MB for the burst",
		nodes[7].Count(), before/1e6, (bytesMoved(nodes[0].Status())-before)/1e6)
}

func bytesMoved(report Report) (total float64) {
	for _, m := range report.Members {
		total += float64(m.BytesMoved)
	}
	return total
}

func TestLargeFilesAndAnswersNeedNoMoreMemory(t *testing.T) {
	largeData(t)
	peaks := map[int]int{}
	for _, millions := range []int{2, 10} {
		node := Found(t)
		reader, writer := io.Pipe()
		go func() {
			lines := bufio.NewWriter(writer)
			for i := range millions * 1_000_000 {
				fmt.Fprintf(lines, "<http://example.org/thing/%d> <http://example.org/p%d> \"value %d\" .\n", i/10, i%10, i*7919%1_000_003)
			}
			_ = writer.CloseWithError(lines.Flush())
		}()
		put := node.Command("put", "-")
		put.Stdin = reader
		timed(t, fmt.Sprint("put of ", millions, " million"), func() { put.Run(t).Want(0) })
		if got := fingerprintAt(t, node).lines; got != millions*1_000_000 {
			t.Errorf("got %d quads back", got)
		}
		peaks[millions] = node.PeakMiB()
		node.Stop()
	}
	t.Logf("peak MB by millions of quads: %v", peaks)
	if peaks[10] > 1000 || peaks[10] > peaks[2]*3/2 {
		t.Error("memory grows with the data")
	}
}

func TestLargePutWhoseNodeIsKilledIsWholeOrAbsent(t *testing.T) {
	largeData(t)
	const triples = 400_000
	nodes, document := Swarm(t, 4), numberedTriples(triples)
	expect := func(want int) {
		t.Helper()
		nodes[0].Restart()
		nodes[1].Settle(len(nodes))
		if dht, can := nodes[2].Count("--via", "dht"), nodes[3].Count("--via", "can"); dht != want || can != want {
			t.Errorf("the indexes hold %d and %d quads, want %d", dht, can, want)
		}
	}

	// Blank node labels are kept, so that quads are logged while the upload is under way.
	reader, writer := io.Pipe()
	put := nodes[0].Command("put", "--keep-labels", "-")
	put.Stdin = reader
	uploading := put.Start(t)
	if _, err := io.WriteString(writer, document); err != nil {
		t.Fatal(err)
	}
	nodes[0].Kill()
	_ = writer.Close()
	if result := uploading.Wait(); result.Exit == 0 {
		t.Error(result)
	}
	expect(0)

	delivering := nodes[0].Start("put", writeFile(t, t.TempDir(), "large.nt", document))
	Eventually(t, func() bool { return nodes[1].Count() > 0 }, delivering.Stderr)
	nodes[0].Kill()
	delivering.Wait().Want(3)
	Eventually(t, func() bool { return nodes[1].Count("--via", "can") == triples }, func() string { return "the others do not finish the write" })
	expect(triples)
}
