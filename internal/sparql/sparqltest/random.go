package sparqltest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/internal/storage/spill"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	queriesPerSeed = 25
	updatesPerSeed = 3
)

var strategies = []struct {
	name      string
	join      sparql.JoinStrategy
	fragments plan.Cutting
}{
	{"auto", sparql.JoinAuto, plan.CutIfCheaper},
	{"bind", sparql.JoinBind, plan.CutNever},
	{"hash", sparql.JoinHash, plan.CutNever},
	{"merge", sparql.JoinMerge, plan.CutNever},
	{"fragments and auto", sparql.JoinAuto, plan.CutAlways},
}

// The evaluator's thresholds shrink with its batches, so these make a small graph take the paths of a large one.
// The two lengths share no factor, so that every pair comes up.
var (
	batchSizes = []int{0, 1, 2, 7}
	spillSizes = []int64{0, 1, 0, 1500, 6000}
)

// RunRandom compares the engine, under every join strategy and with little memory or much, with a
// naive evaluator. Each seed from 1 to seeds is a subtest, such as seed7, with a graph of about
// 70 quads, 25 queries and 3 updates. It calls newStore once, and returns the paths that were taken.
func RunRandom(t *testing.T, newStore func(*testing.T) source.Store, seeds int) eval.Trace {
	store := newStore(t)
	var counts tally
	for seed := 1; seed <= seeds; seed++ {
		t.Run(fmt.Sprintf("seed%d", seed), func(t *testing.T) {
			c := newRandomTest(t, store, newGenerator(uint64(seed)), &counts)
			fill(t, store, c.quads)
			for range queriesPerSeed {
				c.checkQuery(c.query())
			}
			for range updatesPerSeed {
				c.checkUpdate(c.update())
			}
		})
	}
	t.Logf("compared %d requests, of which %d had solutions or changed the store; passed over %d as too large or open to several answers",
		counts.compared, counts.telling, counts.passedOver)
	if counts.compared > 10*queriesPerSeed && counts.telling < counts.compared/3 {
		t.Error("too many requests matched nothing for the run to prove much")
	}
	return counts.paths
}

type tally struct {
	compared, telling, passedOver int
	paths                         eval.Trace
}

type randomTest struct {
	t      *testing.T
	engine *sparql.Engine
	files  *spill.Space
	*generator
	counts *tally
}

func newRandomTest(t *testing.T, store source.Store, g *generator, counts *tally) randomTest {
	files := spill.New(t.TempDir(), 1<<30)
	engine := &sparql.Engine{Store: store, Scratch: files, Memory: memory.New(new(run.System), memory.Limits{Share: 1 << 30, Total: 1 << 40})}
	return randomTest{t, engine, files, g, counts}
}

// compare runs check under each strategy, unless the naive evaluator gave up.
func (c randomTest) compare(text string, naiveErr error, telling bool, check func(sparql.Options) error) {
	// Drawn first, so that a failure leaves the later requests of the seed as they were.
	shift := c.random.IntN(len(batchSizes) * len(spillSizes))
	if errors.Is(naiveErr, errTooManySolutions) || errors.Is(naiveErr, errEitherSpelling) {
		c.counts.passedOver++
		return
	}
	if naiveErr != nil {
		c.t.Fatalf("%v\n%s", naiveErr, text)
	}
	c.counts.compared++
	if telling {
		c.counts.telling++
	}
	for i, strategy := range strategies {
		options := sparql.Options{
			Join: strategy.join, Fragments: strategy.fragments, Trace: &c.counts.paths,
			BatchSize: batchSizes[(i+shift)%len(batchSizes)], SpillBytes: spillSizes[(i+shift)%len(spillSizes)],
		}
		if err := c.checkAndAudit(options, check); err != nil {
			report := fmt.Sprintf("with %s joins, batch size %d and a spill past %d bytes:\n%s\n%v", strategy.name, options.BatchSize, options.SpillBytes, text, err)
			c.t.Error(strings.NewReplacer(padding, "…", "<"+namespace, "<").Replace(report))
			return
		}
	}
}

// checkAndAudit also fails a request that does not give back all its memory and files.
func (c randomTest) checkAndAudit(options sparql.Options, check func(sparql.Options) error) (err error) {
	options.Account, err = c.engine.Memory.Open(c.t.Context())
	if err != nil {
		return err
	}
	defer options.Account.Close()
	if err := check(options); err != nil {
		return err
	}
	if _, files := c.files.Usage(); files > 0 || c.engine.Memory.Usage().Used > 0 {
		return fmt.Errorf("%d files and %d bytes are left", files, c.engine.Memory.Usage().Used)
	}
	return nil
}

func (c randomTest) checkQuery(text string) {
	query, err := syntax.ParseQuery(prologue+text, syntax.Options{})
	if err != nil {
		c.t.Fatalf("%v\n%s", err, text)
	}
	union := c.chance(12)
	n := newNaive(c.quads, query.Dataset, union)
	solutions := n.unsliced(query.Select)
	if union {
		text += " # on the union of all graphs"
	}
	if *n.respelled {
		foldSolutions(solutions)
		query.Select.OrderBy = nil
	}
	c.compare(text, n.verdict(text), len(solutions) > 0, func(options sparql.Options) error {
		options.Union = union
		got, err := ask(c.t.Context(), c.engine, prologue+text, options)
		if err != nil {
			return err
		}
		if *n.respelled {
			got.fold()
		}
		return agrees(got, query, solutions)
	})
}

// agrees checks an answer against the query's solutions before LIMIT and OFFSET.
func agrees(got answer, query *syntax.Query, solutions []solution) error {
	switch query.Form {
	case syntax.FormAsk:
		if got.Boolean != (len(solutions) > 0) {
			return fmt.Errorf("got %v, but there are %d solutions", got.Boolean, len(solutions))
		}
		return nil
	case syntax.FormConstruct:
		var template []syntax.Quad
		for _, t := range query.Template {
			template = append(template, syntax.Quad{S: t.S, P: t.P, O: t.O})
		}
		return sameGraph(got.graph, instantiate(template, "", solutions, 0))
	}
	var rows [][]rdf.Term
	for _, s := range solutions {
		rows = append(rows, s.row(projectedVars(query.Select)))
	}
	lines, all := spellRows(got.Rows), spellRows(rows)
	want := slice(all, query.Select)
	switch {
	case len(lines) != len(want) || len(surplus(lines, all)) > 0:
		return difference(lines, want)
	case len(query.Select.OrderBy) > 0 && !slices.Equal(lines, want):
		return fmt.Errorf("got the order%s\nwant%s", excerpt(lines), excerpt(want))
	default:
		return nil
	}
}

func (c randomTest) checkUpdate(text string) {
	update, err := syntax.ParseUpdate(prologue+text, syntax.Options{})
	if err != nil {
		c.t.Fatalf("%v\n%s", err, text)
	}
	want, respelled, err := naiveUpdate(c.quads, update, text)
	changed := len(want) != len(c.quads) || len(without(want, c.quads)) > 0
	c.compare(text, err, changed, func(options sparql.Options) error {
		fill(c.t, c.engine.Store, c.quads)
		if _, err := c.engine.Update(c.t.Context(), prologue+text, options); err != nil {
			return err
		}
		if respelled {
			return sameGraph(foldedQuads(contents(c.t, c.engine.Store)), foldedQuads(want))
		}
		return sameGraph(contents(c.t, c.engine.Store), want)
	})
}
