package node

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

// loadAndTake loads a document at one node, and reads and deletes all quads at another.
func loadAndTake(t *testing.T, writer, reader *Node, document string, options LoadOptions) (quads []rdf.Quad, loadErr error) {
	_, loadErr = writer.Load(t.Context(), strings.NewReader(document), options)
	for quad, err := range reader.Get(t.Context(), rdf.Pattern{}) {
		if err != nil {
			t.Fatal(err)
		}
		quads = append(quads, quad)
	}
	if loadErr != nil && (len(quads) > 0 || !errors.Is(loadErr, ErrInvalid)) {
		t.Errorf("the load failed with %v, and left %v", loadErr, quads)
	}
	if len(quads) > 0 {
		if _, err := reader.Delete(t.Context(), rdf.Pattern{}); err != nil {
			t.Fatal(err)
		}
	}
	return quads, loadErr
}

func runW3CJSONLD(t *testing.T, nodes []*Node) {
	w3c.RunJSONLD(t, func(t *testing.T, in w3c.JSONLDInput) ([]rdf.Quad, error) {
		options := LoadOptions{Format: "jsonld", Base: in.Base, Contexts: in.Contexts, Direction: in.Direction}
		if in.Lenient {
			options.OnMalformed = func(error) {}
		}
		return loadAndTake(t, nodes[0], nodes[len(nodes)-1], in.Text, options)
	})
}

func TestW3CJSONLDOnOneNode(t *testing.T)    { runW3CJSONLD(t, loopbackSwarm(t, 1, 0, 0)) }
func TestW3CJSONLDOnThreeNodes(t *testing.T) { runW3CJSONLD(t, loopbackSwarm(t, 3, 4, 3)) }

func TestLoadKeepsDirectionsAndTellsWhatItIgnores(t *testing.T) {
	n := loopbackSwarm(t, 1, 0, 0)[0]
	const document = `{"@context": "https://c.test/", "@id": "a:s", "p": "x", "q": 1}`
	var notices []string
	got, err := loadAndTake(t, n, n, document, LoadOptions{
		Contexts:  map[string]string{"https://c.test/": `{"@context": {"p": "a:p", "@language": "ar", "@direction": "rtl"}}`},
		OnIgnored: func(notice string) { notices = append(notices, notice) },
	})
	if want := []rdf.Quad{{S: "<a:s>", P: "<a:p>", O: `"x"@ar--rtl`}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v and error %v, want %v", got, err, want)
	}
	if len(notices) != 1 || !strings.Contains(notices[0], `1:57: the key "q" is ignored`) {
		t.Errorf("got the notices %q", notices)
	}
	if _, err := loadAndTake(t, n, n, "{}", LoadOptions{Direction: "up"}); err == nil {
		t.Error("a direction that does not exist was taken")
	}
}
