package httpapi_test

import (
	"io"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
)

func TestContextsComeAsPartsOfAnUpload(t *testing.T) {
	f := start(t, httpapi.Config{})
	post := func(status int, text, target string, fieldsAndValues ...string) {
		t.Helper()
		var body strings.Builder
		form := multipart.NewWriter(&body)
		for pair := range slices.Chunk(fieldsAndValues, 2) {
			if err := form.WriteField(pair[0], pair[1]); err != nil {
				t.Fatal(err)
			}
		}
		if err := form.Close(); err != nil {
			t.Fatal(err)
		}
		f.expect(status, text, http.MethodPost, target, body.String(), "Content-Type: "+form.FormDataContentType())
	}
	const field, document = "context:https://c.test/", `{"@context": "https://c.test/", "@id": "a:s", "p": "x", "q": 1}`
	meaning := func(iri string) string { return `{"@context": {"p": "` + iri + `"}}` }

	post(http.StatusOK, `"documents":2,`, api.PathQuads, field, meaning("a:p"), "one", document, field, meaning("a:q"), "two", document)
	post(http.StatusOK, `1:57: the key \"q\" is ignored`, api.PathQuads, field, meaning("a:p"), "one", document)
	post(http.StatusNoContent, "", api.PathStore+"?default", "context:", meaning("a:r"), "plain", `{"@id": "a:s", "p": "x"}`)
	post(http.StatusBadRequest, "an earlier part named context:URL", api.PathQuads, "one", document, field, meaning("a:late"))
	post(http.StatusRequestEntityTooLarge, "over the limit of 16 MiB", api.PathQuads, field, strings.Repeat(" ", rdfio.MaxContextBytes+1))
	post(http.StatusBadRequest, "direction must be", api.PathQuads+"?direction=up", "one", "{}")
	if got, want := f.stored(), []string{`<a:s> <a:p> "x" .`, `<a:s> <a:q> "x" .`, `<a:s> <a:r> "x" .`}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAContextIsFetchedOnceForAllDocuments(t *testing.T) {
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		requests.Add(1)
		_, _ = io.WriteString(w, `{"@context": {"p": "a:p"}}`)
	}))
	defer server.Close()
	fetcher, err := fetch.New(fetch.Config{Allow: []string{server.URL}})
	if err != nil {
		t.Fatal(err)
	}
	defer fetcher.Close()
	f := start(t, httpapi.Config{Loader: bulk.Loader{Fetcher: fetcher}})
	document := `{"@context": "` + server.URL + `", "p": 1}`
	result, err := f.client.Put(t.Context(), documents("one", document, "two", document), client.PutOptions{}, func(api.Report) {})
	if err != nil || result.Put != 2 || requests.Load() != 1 {
		t.Errorf("got %+v and error %v, after %d requests", result, err, requests.Load())
	}
}
