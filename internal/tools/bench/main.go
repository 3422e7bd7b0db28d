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
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
)

// bench is one run's settings and findings.
type bench struct {
	binary, data, dir string
	only              *regexp.Regexp
	seed              uint64
	rounds, mixes     int
	explain           bool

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
	{"swarm-load", (*bench).swarmLoad},
	{"swarm-mixed", (*bench).swarmMixed},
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
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	return b.finish()
}

// emptyFolder returns a folder of the run with nothing in it.
func (b *bench) emptyFolder(name string) (string, error) {
	dir := filepath.Join(b.dir, name)
	if err := os.RemoveAll(dir); err != nil {
		return "", err
	}
	return dir, os.MkdirAll(dir, 0o700)
}

// keptFolder returns a folder that fill has filled, in this run or an earlier one.
func (b *bench) keptFolder(name string, fill func(dir string) error) (string, error) {
	dir := filepath.Join(b.dir, name)
	mark := filepath.Join(dir, "filled")
	if _, err := os.Stat(mark); err == nil {
		return dir, nil
	}
	if _, err := b.emptyFolder(name); err != nil {
		return "", err
	}
	if err := fill(dir); err != nil {
		return "", err
	}
	return dir, os.WriteFile(mark, nil, 0o600)
}
