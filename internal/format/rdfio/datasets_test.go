package rdfio_test

import (
	"bytes"
	"errors"
	"hash/maphash"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

// readFiles returns the files that match the patterns, with archives unpacked.
func readFiles(t testing.TB, patterns ...string) map[string][]byte {
	t.Helper()
	files := map[string][]byte{}
	for _, pattern := range patterns {
		names, err := filepath.Glob(filepath.Join(w3c.DataDir(t), pattern))
		if err != nil || len(names) == 0 {
			t.Fatalf("no file matches %s (error: %v)", pattern, err)
		}
		for _, name := range names {
			if strings.HasSuffix(name, ".tar.gz") {
				archive, err := w3c.Unpack(name)
				if err != nil {
					t.Fatal(err)
				}
				for member, file := range archive {
					files[member] = file.Data
				}
			} else {
				files[filepath.Base(name)], err = os.ReadFile(name)
				if err != nil {
					t.Fatal(err)
				}
			}
		}
	}
	return files
}

func TestPublicDataSets(t *testing.T) {
	if testing.Short() {
		t.Skip("reads 2.6 million triples")
	}
	for _, set := range []struct {
		patterns []string
		// triples counts the distinct ones, and invalid those among them that cannot be stored.
		triples, invalid int
	}{
		{[]string{"mixed.nt.gz"}, 1_069_196, 0},
		{[]string{"nomisma/*.tar.gz", "nomisma/*.ttl"}, 757_793, 2},
		{[]string{"qudt/*.ttl.gz"}, 89_835, 0},
		{[]string{"osm/*.rdf.gz"}, 87_799, 78},
		{[]string{"imasparql/*.tar.gz", "imasparql/*.ttl"}, 81_126, 0},
		{[]string{"dbpedia-ontology/*.ttl.gz"}, 34_680, 0},
		{[]string{"schemaorg/*.ttl.gz"}, 18_061, 0},
		{[]string{"schemaorg/*.nq.gz"}, 18_061, 0},
		{[]string{"schemaorg/*.rdf.gz"}, 18_061, 0},
		{[]string{"schemaorg/*.jsonld.gz"}, 18_061, 0},
		{[]string{"lubm/*.tar.gz"}, 100_573, 0},
		{[]string{"bsbm/*.ttl.gz"}, 374_911, 0},
	} {
		t.Run(set.patterns[0], func(t *testing.T) {
			distinct, skipped := loadSet(t, readFiles(t, set.patterns...))
			if distinct != set.triples-set.invalid || skipped != set.invalid {
				t.Errorf("got %d triples and %d skipped, want %d and %d", distinct, skipped, set.triples-set.invalid, set.invalid)
			}
		})
	}
}

// loadSet loads files leniently, and checks that a strict load stops where the first skip was.
func loadSet(t *testing.T, files map[string][]byte) (distinct, skipped int) {
	seed, seen := maphash.MakeSeed(), map[uint64]bool{}
	for name, data := range files {
		var skips []*rdfio.SyntaxError
		opts := rdfio.Options{Name: name, Base: "file:///data/" + name, Lenient: true}
		opts.OnSkip = func(fault *rdfio.SyntaxError) { skips = append(skips, fault) }
		if err := rdfio.Load(t.Context(), bytes.NewReader(data), opts, func(batch []rdf.Quad) error {
			for _, q := range batch {
				if err := q.Validate(); err != nil {
					return err
				}
				seen[maphash.Comparable(seed, q)] = true
			}
			return nil
		}); err != nil {
			t.Fatal(err)
		}
		skipped += len(skips)
		if len(skips) == 0 {
			continue
		}
		opts.Lenient = false
		_, err := parse(string(data), opts)
		if fault, ok := errors.AsType[*rdfio.SyntaxError](err); !ok || *fault != *skips[0] || !strings.Contains(fault.Cause, "IRI") {
			t.Errorf("a strict load gave %v, want an invalid IRI at %v", err, skips[0])
		}
	}
	return len(seen), skipped
}
