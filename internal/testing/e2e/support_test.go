package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestMain(m *testing.M) { Main(m) }

// writeFile writes a file below a folder, and returns its path.
func writeFile(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

// unpack returns a folder with the files of an archive.
func unpack(t *testing.T, archive string) string {
	t.Helper()
	dir := t.TempDir()
	files, err := w3c.Unpack(archive)
	if err == nil {
		err = os.CopyFS(dir, files)
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

// numberedTriples returns n lines of N-Triples, each with a subject of its own.
func numberedTriples(n int) string {
	var lines strings.Builder
	for i := range n {
		fmt.Fprintf(&lines, "<http://example.org/subject/%d> <http://example.org/number> \"%d\" .\n", i, i)
	}
	return lines.String()
}

func wantContains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%.2000s", part, text)
		}
	}
}

func nquadsOf(quads []rdf.Quad) string {
	var lines []byte
	for _, q := range quads {
		lines = append(q.Append(lines), '\n')
	}
	return string(lines)
}
