// Command bench runs Triplemesh and Virtuoso side by side over HTTP, checks that
// their answers agree, and prints each figure beside its target. It needs Linux.
// docs/benchmarks.md describes the method.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"
)

// bench is one run's settings and findings.
type bench struct {
	workspace
	data, baseline, python string
	only                   *regexp.Regexp
	copies                 []int
	seed                   uint64
	rounds, mixes          int
	alone, explain         bool

	// raced counts the queries that were timed.
	raced int
	report
}

// part is a share of the benchmark that can run alone.
type part struct {
	name string
	run  func(*bench, context.Context) error
}

var parts = []part{
	{"load", (*bench).load},
	{"mixed", (*bench).mixed},
	{"explore", (*bench).explore},
	{"bi", (*bench).businessIntelligence},
	{"lubm", (*bench).lubm},
	{"varied", (*bench).varied},
	{"sparqloscope", (*bench).sparqloscope},
	{"search-load", (*bench).searchLoad},
	{"search", (*bench).search},
	{"live", (*bench).liveQueries},
	{"memory", (*bench).memory},
	{"baseline", (*bench).againstBaseline},
	{"churn", (*bench).churn},
	{"swarm-load", (*bench).swarmLoad},
	{"swarm-mixed", (*bench).swarmMixed},
	{"swarm-star", (*bench).swarmStar},
	{"puts", (*bench).smallPuts},
	{"messages", (*bench).messages},
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) (err error) {
	var names []string
	for _, p := range parts {
		names = append(names, p.name)
	}
	b := &bench{report: report{out: os.Stdout}}
	flag.StringVar(&b.binary, "binary", "bin/triplemesh", "the triplemesh command")
	flag.StringVar(&b.data, "data", cmp.Or(os.Getenv("TRIPLEMESH_TESTDATA"), "../shared/data"), "the folder of test data")
	flag.StringVar(&b.dir, "keep", "", "keep loaded stores in this folder, and reuse those that are there")
	flag.Uint64Var(&b.seed, "seed", 1, "draws BSBM's parameters")
	flag.IntVar(&b.rounds, "rounds", 11, "timed runs of each query, of which the median counts")
	flag.IntVar(&b.mixes, "mixes", 40, "BSBM explore mixes in each timed run")
	flag.BoolVar(&b.explain, "explain", false, "print each query and its plan")
	flag.BoolVar(&b.alone, "alone", false, "leave out Virtuoso")
	flag.DurationVar(&b.timeLimit, "timeout", 10*time.Second, "the time limit of a query; beyond ten copies it grows in proportion")
	flag.StringVar(&b.python, "python", "", "a Python that has pyoxigraph, to check Sparqloscope's answers (default python3; with -alone, none)")
	flag.StringVar(&b.baseline, "baseline", "", "another triplemesh command, which the part baseline compares with (default "+releasedBinary+", if it is there)")
	copies := flag.String("copies", "1,10", "the numbers of copies of the mixed data for Sparqloscope, search and live; over 10 are piped in, with no rival and no check")
	chosen := flag.String("parts", strings.Join(names, ","), "what to measure")
	only := flag.String("only", "", "time only the queries whose names match this regular expression; totals are then left out")
	flag.Parse()

	wanted := strings.Split(*chosen, ",")
	for _, name := range wanted {
		if !slices.Contains(names, name) {
			return fmt.Errorf("-parts: %q is not one of %s", name, strings.Join(names, ", "))
		}
	}
	if b.rounds < 1 || b.mixes < 1 {
		return errors.New("-rounds and -mixes must be at least 1")
	}
	if b.timeLimit < time.Second {
		return errors.New("-timeout must be at least 1s, below which Virtuoso ignores it")
	}
	b.copies, err = parseCopies(*copies)
	if err != nil {
		return fmt.Errorf("-copies: %w", err)
	}
	if b.python == "" && !b.alone {
		b.python = "python3"
	}
	if b.python != "" && slices.Contains(wanted, "sparqloscope") && b.copies[0] <= mostRivalCopies {
		if err := findPyoxigraph(ctx, b.python); err != nil {
			return err
		}
	}
	if b.baseline != "" {
		if _, err := exec.LookPath(b.baseline); err != nil {
			return fmt.Errorf("-baseline: %w", err)
		}
	}
	if *only != "" {
		b.only, err = regexp.Compile(*only)
		if err != nil {
			return fmt.Errorf("-only: %w", err)
		}
	}
	if b.dir == "" {
		b.dir, err = os.MkdirTemp("", "triplemesh-bench-")
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(b.dir)) }()
	}
	for _, path := range []*string{&b.binary, &b.data, &b.dir} {
		*path, err = filepath.Abs(*path)
		if err != nil {
			return err
		}
	}
	for _, p := range parts {
		if !slices.Contains(wanted, p.name) {
			continue
		}
		if err := p.run(b, ctx); err != nil {
			return errors.Join(b.finish(), fmt.Errorf("%s: %w", p.name, err))
		}
	}
	if b.only != nil && b.raced == 0 {
		return errors.Join(b.finish(), fmt.Errorf("-only: no query of the parts that time queries has a name that matches %s", b.only))
	}
	return b.finish()
}
