package reason_test

import (
	"bytes"
	"context"
	"encoding/csv"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/bulk"
	"github.com/triplemesh/triplemesh/internal/rdfio"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/reason/route"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/internal/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

// lubmRows are the rows of LUBM's queries under each ruleset, and under none.
var lubmRows = map[string][]int{
	"":     {4, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 5916},
	"rdfs": {4, 0, 6, 34, 719, 5916, 59, 5916, 103, 0, 0, 0, 0, 5916},
	"owl":  {4, 0, 6, 34, 719, 7790, 67, 7790, 208, 4, 224, 15, 1, 5916},
}

func onlyIfLarge(t *testing.T) {
	if os.Getenv("TRIPLEMESH_LARGE") == "" {
		t.Skip("run by `make test-large`")
	}
}

func readFile(path ...string) []byte {
	content, err := os.ReadFile(filepath.Join(path...))
	must(err)
	return content
}

func parseDocument(name string, content []byte) (quads []rdf.Quad) {
	options := rdfio.Options{Name: name, Base: "http://example.org/" + name}
	must(rdfio.Load(context.Background(), bytes.NewReader(content), options, func(batch []rdf.Quad) error {
		quads = append(quads, batch...)
		return nil
	}))
	return quads
}

func (r *rig) putLUBM(dir string) {
	files, err := w3c.Unpack(filepath.Join(dir, "lubm-data.tar.gz"))
	must(err)
	quads := parseDocument("univ-bench.ttl", readFile(dir, "univ-bench.ttl"))
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if strings.HasSuffix(name, ".rdf") {
			quads = append(quads, parseDocument(name, files[name].Data)...)
		}
	}
	r.put(quads)
}

// query returns the rows of a SELECT in order, each as its values parted by commas, or the answer to an ASK.
func (r *rig) query(text string, inferred bool) (rows []string, holds bool) {
	r.do(func(ctx context.Context, m *swarm.Member) error {
		engine := sparql.Engine{Store: m.Graph("")}
		if inferred {
			engine.Store = source.WithInferred(engine.Store)
		}
		result, err := engine.Query(ctx, text, sparql.Options{})
		if err != nil {
			return err
		}
		defer result.Close()
		if holds = result.Boolean; result.Form == sparql.Ask {
			return nil
		}
		for batch, err := range bulk.Drain(ctx, result.NextRows) {
			if err != nil {
				return err
			}
			for _, row := range batch {
				var values []string
				for _, term := range row {
					values = append(values, term.Value())
				}
				rows = append(rows, strings.Join(values, ","))
			}
		}
		return nil
	})
	slices.Sort(rows)
	return rows, holds
}

func (r *rig) checkLUBM(dir, ruleset string) {
	for i, want := range lubmRows[ruleset] {
		rows, _ := r.query(string(readFile(dir, "queries", fmt.Sprintf("q%d.rq", i+1))), ruleset != "")
		expect(len(rows) == want, "query %d has %d rows under %q, want %d", i+1, len(rows), ruleset, want)
		if ruleset != "owl" {
			continue
		}
		records, err := csv.NewReader(bytes.NewReader(readFile(dir, "answers", fmt.Sprintf("answers_query%d.csv", i+1)))).ReadAll()
		must(err)
		var published []string
		for _, record := range records[1:] {
			published = append(published, strings.Join(record, ","))
		}
		slices.Sort(published)
		expect(slices.Equal(rows, published), "query %d differs from the published answer", i+1)
	}
}

func tryLUBM(t *testing.T, nodes int, routings []string) {
	dir := filepath.Join(w3c.DataDir(t), "lubm")
	simulate(t, 1, nodes, 50_000, func(r *rig) {
		r.putLUBM(dir)
		for _, routing := range routings {
			// Each change of rules makes the run start from nothing.
			for _, ruleset := range []string{"rdfs", "owl"} {
				t.Logf("%+v", r.reason(reason.Options{Rules: ruleset, Routing: routing}))
				r.checkLUBM(dir, ruleset)
			}
		}
		r.checkLUBM(dir, "")
	})
}

func TestLUBM(t *testing.T) { tryLUBM(t, 2, route.Names[:1]) }

func TestLargeLUBMUnderEachRouting(t *testing.T) {
	onlyIfLarge(t)
	tryLUBM(t, 4, route.Names)
	tryLUBM(t, 1, route.Names)
}
