package sparql_test

import (
	"bytes"
	"context"
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

var explain = flag.Bool("explain", false, "print the plan of each benchmark query")

const bsbmInstances = "http://www4.wiwiss.fu-berlin.de/bizer/bsbm/v01/instances/"

var bsbmParameters = strings.NewReplacer(
	"%ProductXYZ%", "<"+bsbmInstances+"dataFromProducer1/Product10>", "%Product%", "<"+bsbmInstances+"dataFromProducer1/Product10>",
	"%OfferXYZ%", "<"+bsbmInstances+"dataFromVendor1/Offer10>", "%ReviewXYZ%", "<"+bsbmInstances+"dataFromRatingSite1/Review10>",
	"%Producer%", "<"+bsbmInstances+"dataFromProducer1/Producer1>", "%ProductType%", "<"+bsbmInstances+"ProductType2>",
	"%ProductFeature1%", "<"+bsbmInstances+"ProductFeature8>", "%ProductFeature2%", "<"+bsbmInstances+"ProductFeature19>",
	"%ProductFeature3%", "<"+bsbmInstances+"ProductFeature25>", "%x%", "100", "%y%", "400", "%word1%", "ing",
	"%Country%", "<http://downlode.org/rdf/iso-3166/countries#DE>", "%Country1%", "<http://downlode.org/rdf/iso-3166/countries#US>",
	"%Country2%", "<http://downlode.org/rdf/iso-3166/countries#JP>",
	"%currentDate%", `"2008-06-20T00:00:00"^^<http://www.w3.org/2001/XMLSchema#dateTime>`,
	"%ConsecutiveMonth_0%", "2008-01-01", "%ConsecutiveMonth_1%", "2008-02-01", "%ConsecutiveMonth_2%", "2008-03-01",
)

// BenchmarkEngine measures parsing, planning and evaluation alone: the source's
// answers are recorded once, and then played back.
func BenchmarkEngine(b *testing.B) {
	for _, workload := range []struct{ name, data, queries string }{
		{"mixed", "mixed.nt.gz", "mixed-queries/*.rq"},
		{"bsbm", "bsbm/bsbm-1000.ttl.gz", "bsbm/queries/*/query*[0-9].txt"},
		{"lubm", "lubm/lubm-data.tar.gz", "lubm/queries/*.rq"},
	} {
		b.Run(workload.name, func(b *testing.B) {
			store := loadData(b, filepath.Join(w3c.DataDir(b), workload.data))
			files, err := filepath.Glob(filepath.Join(w3c.DataDir(b), workload.queries))
			check(b, err)
			for _, file := range files {
				text, err := os.ReadFile(file)
				check(b, err)
				b.Run(filepath.Base(filepath.Dir(file))+"-"+filepath.Base(file), func(b *testing.B) {
					benchmarkQuery(b, store, bsbmParameters.Replace(string(text)))
				})
			}
		})
	}
}

func benchmarkQuery(b *testing.B, store source.Store, query string) {
	t := &tape{Store: store, Snapshot: store.Read()}
	engine := &sparql.Engine{Store: t}
	result, rows, err := count(b.Context(), engine, query, sparql.Options{Explain: true})
	check(b, err)
	if *explain {
		b.Log("\n" + result.Explain())
	}
	b.ReportAllocs()
	for b.Loop() {
		_, again, err := count(b.Context(), engine, query, sparql.Options{})
		if err != nil || again != rows {
			b.Fatalf("got %d rows and then %d: %v", rows, again, err)
		}
	}
	b.ReportMetric(float64(rows), "rows")
	b.ReportMetric(float64(len(t.answers)), "calls")
}

func loadData(b *testing.B, path string) source.Store {
	var documents [][]byte
	if strings.HasSuffix(path, ".tar.gz") {
		files, err := w3c.Unpack(path)
		check(b, err)
		for _, name := range slices.Sorted(maps.Keys(files)) {
			documents = append(documents, files[name].Data)
		}
	} else {
		data, err := os.ReadFile(path)
		check(b, err)
		documents = append(documents, data)
	}
	store := newStore()
	w := store.Write()
	for _, data := range documents {
		put := func(quads []rdf.Quad) error { return w.Put(b.Context(), quads) }
		check(b, rdfio.Parse(b.Context(), bytes.NewReader(data), rdfio.Options{Base: "http://example.org/"}, put))
	}
	check(b, w.Commit(b.Context(), nil))
	return store
}

// tape answers a query's calls with what the same calls got the first time.
type tape struct {
	source.Store
	source.Snapshot
	answers []any
	played  int
}

func (t *tape) Read() source.Snapshot {
	t.played = 0
	return t
}

// play returns the next answer. The store in memory fails only on requests that break the contract.
func play[T any](t *tape, record func() (T, error)) T {
	if t.played == len(t.answers) {
		answer, err := record()
		if err != nil {
			panic(err)
		}
		t.answers = append(t.answers, answer)
	}
	t.played++
	return t.answers[t.played-1].(T)
}

type recording [][]rdf.Quad

func (r *recording) Next(context.Context) (batch []rdf.Quad, err error) {
	if len(*r) > 0 {
		batch, *r = (*r)[0], (*r)[1:]
	}
	return batch, nil
}

func (t *tape) cursor(open func() source.Cursor) source.Cursor {
	return new(play(t, func() (r recording, err error) {
		for cursor := open(); ; {
			batch, err := cursor.Next(context.Background())
			if len(batch) == 0 {
				return r, err
			}
			r = append(r, slices.Clone(batch))
		}
	}))
}

func (t *tape) Scan(req source.Request) source.Cursor {
	return t.cursor(func() source.Cursor { return t.Snapshot.Scan(req) })
}

func (t *tape) Star(req source.StarRequest) source.Cursor {
	return t.cursor(func() source.Cursor { return t.Snapshot.Star(req) })
}

func (t *tape) Count(ctx context.Context, req source.Request) (int64, error) {
	return play(t, func() (int64, error) { return t.Snapshot.Count(ctx, req) }), nil
}

func (t *tape) CanMerge(req source.Request) bool { return t.Snapshot.CanMerge(req) }

func (t *tape) Estimate(ctx context.Context, reqs []source.Request) ([]source.Size, error) {
	return play(t, func() ([]source.Size, error) { return t.Snapshot.Estimate(ctx, reqs) }), nil
}

func (t *tape) ListGraphs(ctx context.Context, req source.Request, each func([]rdf.Term) error) error {
	return each(play(t, func() (all []rdf.Term, err error) {
		err = t.Snapshot.ListGraphs(ctx, req, func(graphs []rdf.Term) error {
			all = append(all, graphs...)
			return nil
		})
		return all, err
	}))
}
