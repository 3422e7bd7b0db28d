package rdfio_test

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
)

func usingContext(url string) string {
	return `{"@context": "` + url + `", "@id": "a:s", "p": 1, "q": 2}`
}

func TestRemoteContexts(t *testing.T) {
	served := map[string]string{
		"https://c.test/Outer":  `{"@context": ["inner", {"q": "a:q"}]}`,
		"https://c.test/inner":  `{"@context": {"p": "a:p"}}`,
		"https://c.test/circle": `{"@context": "circle"}`,
		"https://c.test/page":   "<html>",
		"https://c.test/cut":    `{"@context": {`,
		"https://c.test/faulty": "{\"@context\":\n {\"p\": 1}}",
		"https://c.test/huge":   strings.Repeat(" ", rdfio.MaxContextBytes+1),
	}
	var fetched []string
	opts := rdfio.Options{Base: "file:///data/f", FetchContext: func(_ context.Context, url string) (*fetch.Response, error) {
		fetched = append(fetched, url)
		url = strings.Replace(url, "moved.test", "c.test", 1)
		if text, ok := served[url]; ok {
			return &fetch.Response{URL: url, Body: io.NopCloser(strings.NewReader(text))}, nil
		}
		return nil, fetch.ErrRefused
	}}

	twice := "[" + usingContext("https://moved.test/Outer") + "," + usingContext("https://moved.test/Outer") + "]"
	requireGraph(t, mustParse(t, twice, opts), "<a:s> <a:p> 1 ; <a:q> 2 .")
	requireFault(t, usingContext("local.jsonld"), opts, "a node opens no files; keep it beside the document that you put, give it with --context 'local.jsonld=FILE'")
	if want := []string{"https://moved.test/Outer", "https://c.test/inner"}; !slices.Equal(fetched, want) {
		t.Errorf("fetched %v, want %v", fetched, want)
	}
	for name, want := range map[string]string{
		"circle": "includes itself",
		"page":   "it is an HTML page",
		"cut":    "1:14: the context <https://c.test/cut> cannot be loaded: 1:14: malformed JSON",
		"faulty": "1:14: in the context <https://c.test/faulty>, at 2:8: invalid JSON-LD: invalid term definition",
		"huge":   "over the limit of 16 MiB",
		"other":  "--context 'https://c.test/other=FILE' (over HTTP, as an earlier part named context:URL), start the node with --allow-url",
	} {
		requireFault(t, usingContext("https://c.test/"+name), opts, want)
	}
	requireFault(t, usingContext("https://c.test/inner"), rdfio.Options{}, "remote contexts are not fetched here")
}

func TestGivenContexts(t *testing.T) {
	opts := rdfio.Options{Contexts: rdfio.Contexts{
		"https://c.test":  `{"@context": {"p": "a:p"}}`,
		"http://d.test/":  `{"@context": {"p": "a:p"}}`,
		"https://d.test/": `{"@context": {"p": "a:secure"}}`,
		"packed.jsonld":   gzipped(t, "\ufeff"+`{"@context": {"p": "a:p"}}`),
	}}
	for _, opts.Base = range []string{"", "file:///data/f"} {
		for _, url := range []string{"https://c.test", "https://c.test/", "http://c.test/#", "http://d.test/", "packed.jsonld"} {
			requireGraph(t, mustParse(t, usingContext(url), opts), "<a:s> <a:p> 1 .")
		}
		requireFault(t, usingContext("https://c.test/more"), opts, "cannot be loaded")
	}
	for _, start := range []string{`{"@context": {"p": "a:p", "id": "@id"}}`, `{"p": "a:p", "id": "@id"}`, `["https://c.test", {"id": "@id"}]`} {
		opts.Contexts[""] = start
		requireGraph(t, mustParse(t, `[{"id": "a:s", "p": 1}]`, opts), "<a:s> <a:p> 1 .")
	}
}

func TestContextReferences(t *testing.T) {
	const nested = `[{"@context": ["a", {"@import": "b", "t": {"@context": "c"}}], "k": [{"@context": "d"}, {"@context": "a"}], "l": "e"}]`
	for text, want := range map[string][]string{gzipped(t, nested): {"a", "b", "c", "d"}, `<a:s> <a:p> '{"@context": "a"}' .`: nil} {
		if got, err := rdfio.ContextReferences(t.Context(), strings.NewReader(text), rdfio.Options{}); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %q and error %v, want %q", got, err, want)
		}
	}
}
