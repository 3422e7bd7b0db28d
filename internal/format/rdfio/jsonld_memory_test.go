package rdfio_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestJSONLDHoldsNoMoreThanItIsChargedAndIsChargedAtMostTenTimesItsSize(t *testing.T) {
	for name, text := range map[string]string{
		"numbers":      `{"@id": "a:s", "a:p": [` + repeated(200_000, "%[1]d,") + "1]}",
		"empty arrays": `{"@id": "a:s", "a:p": [` + strings.Repeat("[],", 500_000) + repeated(5000, "%[1]d,") + "1]}",
		"empty nodes":  `{"@id": "a:s", "a:p": {"@list": [` + strings.Repeat("{},", 300_000) + "1]}}",
		"keys":         `{` + repeated(100_000, `"a:p%[1]d": 1, `) + `"@id": "a:s"}`,
		"a map":        `{"@context": {"a:p": {"@container": "@index"}}, "a:p": {` + repeated(100_000, `"%[1]d":1,`) + `"k":1}}`,
		"contexts":     "[" + repeated(30_000, `{"@context": {"p": "a:p%[1]d"}, "p": 1}, `) + "{}]",
	} {
		accountant := memory.New(new(run.System), memory.Limits{Share: 1 << 30})
		account, err := accountant.Open(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		before, batches := liveHeap(), 0
		err = rdfio.Parse(t.Context(), strings.NewReader(text), rdfio.Options{Account: account}, func([]rdf.Quad) error {
			batches++
			charged := accountant.Usage().Used
			if charged > 10*int64(len(text)) {
				t.Fatalf("%s: %d bytes are charged for a document of %d", name, charged, len(text))
			}
			// Measuring is slow, so it is done at each power of two.
			if batches&(batches-1) == 0 {
				if held := liveHeap() - before; held > charged {
					t.Fatalf("%s: %d bytes are held, and %d charged", name, held, charged)
				}
			}
			return nil
		})
		if err != nil || batches < 2 {
			t.Errorf("%s: got %d batches and error %v", name, batches, err)
		}
		account.Close()
	}
}

func TestJSONLDContextsAreBounded(t *testing.T) {
	long := "a:" + strings.Repeat("x", 60_000) + "/"
	for _, c := range []struct{ text, want string }{
		{`{"@context": {"p": "` + long + `"` + repeated(2000, `, "p%[1]d": "p:x"`) + `}}`, "need more memory than the limit of 64 MiB"},
		{`{"@context": {"@vocab": "` + long + `"}` + repeated(2000, `, "p%[1]d": 1`) + `}`, "need more memory than the limit of 64 MiB"},
		{`{"@context": {"@vocab": "` + long + `", "p": "` + long + long + `"}}`, "the IRI is over the limit of 64 KiB"},
		{`{"@context": {` + repeated(10_000, `"p%d": "p%d:long/", `) + `"p10000": "a:"}}`, "defined by one another more than 5000 deep"},
		{`{"@context": {"a:p": {"@context": {"a:q": null` + strings.Repeat(" ", 1<<20) + `}}}, "@graph": [` +
			repeated(1000, `{"@context": {"p%[1]d": null}, "a:p": 1}, `) + "{}]}", "pass the limit of 256 MiB and 100 times"},
	} {
		requireFault(t, c.text, rdfio.Options{Lenient: true}, c.want)
	}

	// A large context costs little however often it is named, and however deep the values under it.
	large := rdfio.Options{Contexts: rdfio.Contexts{"a:c": `{"@context": {` + repeated(10_000, `"p%[1]d": "a:", `) + `"p": "a:p"}}`}}
	for text, want := range map[string]int{
		"[" + repeated(5000, `{"@context": ["a:c", {"q": "a:%[1]d"}], "p": 1}, `) + "{}]":                              5000,
		`{"@context": "a:c", ` + strings.Repeat(`"p": {"@context": {}, `, 2000) + `"p": 1` + strings.Repeat("}", 2001): 2001,
	} {
		if got := len(mustParse(t, text, large)); got != want {
			t.Errorf("got %d quads, want %d", got, want)
		}
	}
}
