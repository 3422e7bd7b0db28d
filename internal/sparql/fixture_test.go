package sparql_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/rdf"
)

var prefixes = map[string]string{"": "x:"}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStore() source.Store { return memory.New(memory.Options{}) }

// newEngine returns an engine on the data, which is written as in INSERT DATA.
func newEngine(t *testing.T, data string) *sparql.Engine {
	t.Helper()
	engine := &sparql.Engine{Store: newStore()}
	check(t, update(t, engine, "INSERT DATA { "+data+" }"))
	return engine
}

func update(t *testing.T, engine *sparql.Engine, text string) error {
	_, err := engine.Update(t.Context(), text, sparql.Options{Prefixes: prefixes})
	return err
}

// repeat joins n pieces of text, made from the numbers below n.
func repeat(n int, piece func(i int) string) string {
	var text strings.Builder
	for i := range n {
		text.WriteString(piece(i))
	}
	return text.String()
}

// people describes n people in a binary tree, a tenth of them in each of ten named graphs too.
func people(n int) string {
	return repeat(n, func(i int) string {
		return fmt.Sprintf(":p%d a :Person; :name 'name%d'; :age %d; :boss :p%d; :team :t%d . GRAPH :g%d { :p%[1]d :badge %[1]d } ",
			i, i, i%90, i/2, i%50, i%10)
	})
}

// count reads a whole answer, and returns how many rows or triples it has.
func count(ctx context.Context, engine *sparql.Engine, query string, options sparql.Options) (*sparql.Result, int, error) {
	options.Prefixes = prefixes
	result, err := engine.Query(ctx, query, options)
	if err != nil {
		return nil, 0, err
	}
	defer result.Close()
	for total := 0; ; {
		var rows [][]rdf.Term
		var quads []rdf.Quad
		switch result.Form {
		case sparql.Select:
			rows, err = result.NextRows(ctx)
		case sparql.Construct, sparql.Describe:
			quads, err = result.NextQuads(ctx)
		}
		if len(rows)+len(quads) == 0 {
			return result, total, err
		}
		total += len(rows) + len(quads)
	}
}

// solutions returns the sorted rows of a SELECT, such as "a,1 b,-" for two rows of which one has an unbound variable.
func solutions(t *testing.T, engine *sparql.Engine, query string, options sparql.Options) string {
	t.Helper()
	options.Prefixes = prefixes
	result, err := engine.Query(t.Context(), query, options)
	check(t, err)
	defer result.Close()
	var lines []string
	for {
		rows, err := result.NextRows(t.Context())
		check(t, err)
		if len(rows) == 0 {
			slices.Sort(lines)
			return strings.Join(lines, " ")
		}
		for _, row := range rows {
			cells := make([]string, len(row))
			for i, term := range row {
				cells[i] = strings.TrimPrefix(term.Value(), "x:")
				if term == "" {
					cells[i] = "-"
				}
			}
			lines = append(lines, strings.Join(cells, ","))
		}
	}
}

func expect(t *testing.T, engine *sparql.Engine, query, want string) {
	t.Helper()
	for _, join := range []sparql.JoinStrategy{sparql.JoinAuto, sparql.JoinBind, sparql.JoinHash, sparql.JoinMerge} {
		if got := solutions(t, engine, query, sparql.Options{Join: join, BatchSize: int(join)}); got != want {
			t.Errorf("%s\nwith strategy %d gives %q, want %q", query, join, got, want)
			return
		}
	}
}

// spy counts the calls to a store, and lets before fail them.
type spy struct {
	source.Store
	// keys counts the triples and subjects that have been looked up.
	calls, keys int
	before      func(call int) error
	// guess, unless nil, stands in for every estimate.
	guess *int64
}

func (s *spy) call() error {
	s.calls++
	if s.before == nil {
		return nil
	}
	return s.before(s.calls)
}

func (s *spy) Read() source.Snapshot { return spySource{s, s.Store.Read()} }

func (s *spy) Write() source.Write { return spyWrite{s.Store.Write(), s} }

type spyWrite struct {
	source.Write
	spy *spy
}

func (w spyWrite) Reads() source.Snapshot { return spySource{w.spy, w.Write.Reads()} }

type spySource struct {
	*spy
	source.Snapshot
}

type failedCursor struct{ err error }

func (c failedCursor) Next(context.Context) ([]rdf.Quad, error) { return nil, c.err }

func (s spySource) Scan(req source.Request) source.Cursor {
	if err := s.call(); err != nil {
		return failedCursor{err}
	}
	s.keys += len(req.Triples)
	return s.Snapshot.Scan(req)
}

func (s spySource) Star(req source.StarRequest) source.Cursor {
	if err := s.call(); err != nil {
		return failedCursor{err}
	}
	s.keys += len(req.Subjects)
	return s.Snapshot.Star(req)
}

func (s spySource) Count(ctx context.Context, req source.Request) (int64, error) {
	if err := s.call(); err != nil {
		return 0, err
	}
	s.keys += len(req.Triples)
	return s.Snapshot.Count(ctx, req)
}

func (s spySource) ListGraphs(ctx context.Context, req source.Request, each func([]rdf.Term) error) error {
	if err := s.call(); err != nil {
		return err
	}
	return s.Snapshot.ListGraphs(ctx, req, each)
}

func (s spySource) CanMerge(req source.Request) bool { return s.Snapshot.CanMerge(req) }

func (s spySource) Estimate(ctx context.Context, reqs []source.Request) ([]source.Size, error) {
	if err := s.call(); err != nil {
		return nil, err
	}
	if s.guess != nil {
		return slices.Repeat([]source.Size{{Quads: *s.guess}}, len(reqs)), nil
	}
	return s.Snapshot.Estimate(ctx, reqs)
}
