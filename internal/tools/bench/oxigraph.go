package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/triplemesh/triplemesh/internal/sparql/results"
)

// oraclePatience is for one query. The oracle is not timed, and some joins take it minutes.
const oraclePatience = 20 * time.Minute

// The calls to pyoxigraph. Each has the folder of the store as its argument, and reads its input.
const (
	oxigraphLoad  = "s = Store(argv[1]); s.bulk_load(stdin.buffer, RdfFormat.N_TRIPLES); s.optimize()"
	oxigraphQuery = "Store.read_only(argv[1]).query(stdin.buffer.read().decode()).serialize(stdout.buffer, QueryResultsFormat.TSV)"
)

func pyoxigraph(ctx context.Context, python, call string, args ...string) *exec.Cmd {
	const imports = "from sys import argv, stdin, stdout; from pyoxigraph import QueryResultsFormat, RdfFormat, Store; "
	return command(ctx, python, append([]string{"-c", imports + call}, args...)...)
}

func findPyoxigraph(ctx context.Context, python string) error {
	if _, err := output(pyoxigraph(ctx, python, "pass")); err != nil {
		return fmt.Errorf("the part sparqloscope needs pyoxigraph 0.5 or later; name a Python that has it with -python: %w", err)
	}
	return nil
}

// oracle answers SELECT queries with pyoxigraph. It loads the dataset when first asked, and keeps its answers beside its store.
func (w workspace) oracle(python string, d dataset) answerer {
	return func(ctx context.Context, q query) (answer, error) {
		dir, err := w.keptFolder(d.name+"-oxigraph", func(dir string) error {
			return pipeInto(pyoxigraph(ctx, python, oxigraphLoad, filepath.Join(dir, "store")), d.write)
		})
		if err != nil {
			return answer{}, err
		}
		kept := filepath.Join(dir, fmt.Sprintf("%x.tsv", sha256.Sum256([]byte(q.text))))
		document, err := os.ReadFile(kept)
		if errors.Is(err, fs.ErrNotExist) {
			document, err = askOxigraph(ctx, python, filepath.Join(dir, "store"), q)
			if err == nil {
				err = writeWhole(kept, document)
			}
		}
		if err != nil {
			return answer{}, fmt.Errorf("%s at pyoxigraph: %w", q.name, err)
		}
		return readAnswer(bytes.NewReader(document), results.TSV)
	}
}

func askOxigraph(ctx context.Context, python, store string, q query) ([]byte, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, oraclePatience, fmt.Errorf("no answer in %v", oraclePatience))
	defer cancel()
	c := pyoxigraph(ctx, python, oxigraphQuery, store)
	c.Stdin = bytes.NewBufferString(q.text)
	document, err := output(c)
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return document, err
}

// writeWhole leaves no file that is cut short, should the run be interrupted.
func writeWhole(path string, content []byte) error {
	if err := os.WriteFile(path+".draft", content, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".draft", path)
}
