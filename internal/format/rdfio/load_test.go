package rdfio_test

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

func mustLoad(t *testing.T, r io.Reader, opts rdfio.Options) (quads []rdf.Quad) {
	t.Helper()
	if err := rdfio.Load(t.Context(), r, opts, collect(&quads)); err != nil {
		t.Fatal(err)
	}
	return quads
}

// stream returns a reader that cannot seek.
func stream(text string) io.Reader { return io.MultiReader(strings.NewReader(text)) }

func TestLoadScopesBlankNodesByDocument(t *testing.T) {
	source := mustParse(t, "_:x <a:p> [ <a:q> (1 2) ; <a:r> [] ] .", rdfio.Options{})
	for _, format := range allFormats {
		text := write(t, format, source)
		first := mustLoad(t, strings.NewReader(text), rdfio.Options{Name: "one", Base: "a:one"})
		requireIsomorphic(t, first, source)

		advanced := strings.NewReader("skipped" + text)
		if _, err := advanced.Seek(int64(len("skipped")), io.SeekStart); err != nil {
			t.Fatal(err)
		}
		for _, same := range []io.Reader{stream(text), stream(gzipped(t, text)), stream("\ufeff" + text), advanced} {
			if again := mustLoad(t, same, rdfio.Options{Name: "two", Base: "a:two"}); !slices.Equal(again, first) {
				t.Errorf("%v: the same text gave %v, then %v", format, first, again)
			}
		}
		otherText := mustLoad(t, stream(text+"\n"), rdfio.Options{})
		otherGraph := mustLoad(t, stream(text), rdfio.Options{Graph: rdf.IRI("a:g")})
		if otherText[0].S == first[0].S || otherGraph[0].S == first[0].S {
			t.Errorf("%v: another document shares %v", format, first[0].S)
		}
	}
}

// Stored data depends on these labels: if they change, a repeated put adds triples.
// The scope is the start of the SHA-256 of a zero byte and the text, in base 32.
func TestLoadLabelsAreStable(t *testing.T) {
	got := mustLoad(t, stream("_:x <a:p> [] ."), rdfio.Options{})
	if want := "_:g5opskuu2mh3pnz5_x <a:p> _:g5opskuu2mh3pnz5-1 ."; got[0].String() != want {
		t.Errorf("got %v, want %v", got[0], want)
	}
}

func TestWrittenLabelsNeverMeetGeneratedOnes(t *testing.T) {
	for _, scope := range []string{"", "s"} {
		opts := rdfio.Options{BlankScope: scope}
		generated := mustParse(t, "[] <a:p> 1 .", opts)[0].S
		text := "[] <a:p> " + string(generated) + ", _:1, _:anon-anon-1 ."
		requireGraph(t, mustParse(t, text, opts), "_:a <a:p> _:b, _:c, _:d .")
	}
}

func TestLoadSpoolsLongStreams(t *testing.T) {
	text := strings.Repeat("_:x <a:p> \""+strings.Repeat("y", 1000)+"\" .\n", 9000)
	dir := t.TempDir()
	spooled := mustLoad(t, stream(text), rdfio.Options{TempDir: dir})
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v (error: %v)", left, err)
	}
	missing := rdfio.Options{TempDir: filepath.Join(dir, "missing")}
	if len(spooled) != 9000 || !slices.Equal(spooled, mustLoad(t, strings.NewReader(text), missing)) {
		t.Error("the spooled stream differs from the file")
	}
	err := rdfio.Load(t.Context(), stream(text), missing, collect(new([]rdf.Quad)))
	if err == nil || !strings.Contains(err.Error(), "spooling to a temporary file") {
		t.Errorf("a missing folder gave %v", err)
	}
}
