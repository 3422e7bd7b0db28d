package main

import (
	"context"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/triplemesh/triplemesh/internal/testing/w3c"
)

// dataset is what the stores load.
type dataset struct {
	name, file string
	// write gives the triples as N-Triples, where there is no file.
	write func(io.Writer) error
}

func (b *bench) mixedData() dataset {
	return dataset{name: "mixed", file: filepath.Join(b.data, "mixed.nt.gz")}
}

func (b *bench) bsbmData() dataset {
	return dataset{name: "bsbm", file: filepath.Join(b.data, "bsbm", "bsbm-1000.ttl.gz")}
}

// lubmData is LUBM(1) with its OWL closure as plain triples, so that every query has answers and neither store reasons while it is timed.
func (b *bench) lubmData(ctx context.Context) (dataset, error) {
	const name = "closure.nt"
	dir, err := b.keptFolder("lubm", func(dir string) error {
		files, err := w3c.Unpack(filepath.Join(b.data, "lubm", "lubm-data.tar.gz"))
		if err != nil {
			return err
		}
		unpacked := filepath.Join(dir, "unpacked")
		if err := os.CopyFS(unpacked, files); err != nil {
			return err
		}
		s, err := b.freshSwarm(ctx, 1)
		if err != nil {
			return err
		}
		defer s.stop()
		if _, err := s[0].run(ctx, "put", filepath.Join(b.data, "lubm", "univ-bench.ttl"), unpacked); err != nil {
			return err
		}
		if _, err := s[0].run(ctx, "reason", "--rules", "owl"); err != nil {
			return err
		}
		closure, err := s[0].run(ctx, "query", "--inferred", "--format", "nt", "CONSTRUCT WHERE { ?s ?p ?o }")
		if err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(dir, name), closure, 0o600)
	})
	return dataset{name: "lubm", file: filepath.Join(dir, name)}, err
}

// readQueries returns the SELECT queries in a folder, named for their files.
func readQueries(files fs.FS, dir string) ([]query, error) {
	entries, err := fs.ReadDir(files, dir)
	if err != nil {
		return nil, err
	}
	var queries []query
	for _, entry := range entries {
		text, err := fs.ReadFile(files, path.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		queries = append(queries, query{name: strings.TrimSuffix(entry.Name(), ".rq"), text: string(text)})
	}
	return queries, nil
}
