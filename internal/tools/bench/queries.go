package main

import (
	"context"
	"embed"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
)

// variedQueries has shapes of query that the standard workloads lack, in a folder for each dataset.
//
//go:embed varied
var variedQueries embed.FS

const (
	// worstRatio bounds any single query's time, as a multiple of Virtuoso's.
	worstRatio = 5
	// checkedMixes is how many of BSBM's mixes are checked, and timed query by query.
	checkedMixes = 3
)

// sideBySide starts one node and Virtuoso on a dataset, for as long as use runs.
func (b *bench) sideBySide(ctx context.Context, d dataset, use func(pair) error) error {
	s, err := b.loadedSwarm(ctx, d, 1)
	if err != nil {
		return err
	}
	defer s.stop()
	v, err := b.loadedVirtuoso(ctx, d)
	if err != nil {
		return err
	}
	defer v.stop()
	return use(pair{s[0].endpoint("Triplemesh"), v.endpoint()})
}

// workload races queries against Virtuoso. Unless some were left out, it has judge note the workload's targets.
func (b *bench) workload(ctx context.Context, title string, p pair, queries []query, judge func([]timing)) error {
	timings, err := b.race(ctx, title, p, queries)
	if err != nil || b.only != nil {
		return err
	}
	judge(timings)
	name, slowest := worst(timings)
	b.ratioAtMost(title+", worst query: "+name, slowest, "ms", worstRatio)
	return nil
}

// fixedWorkload is a workload whose queries are the files of a folder.
func (b *bench) fixedWorkload(ctx context.Context, title string, d dataset, files fs.FS, dir string, judge func([]timing)) error {
	queries, err := readQueries(files, dir)
	if err != nil {
		return err
	}
	return b.sideBySide(ctx, d, func(p pair) error { return b.workload(ctx, title, p, queries, judge) })
}

func (b *bench) mixed(ctx context.Context) error {
	return b.fixedWorkload(ctx, "mixed", b.mixedData(), os.DirFS(b.data), "mixed-queries", func(timings []timing) {
		b.ratioAtMost("mixed, geometric mean", geometricMean(timings), "ms", 0.5)
		for _, t := range timings {
			if slices.ContainsFunc([]string{"prefix", "suffix", "range"}, func(kind string) bool { return strings.Contains(t.name, kind) }) {
				b.ratioAtMost("mixed, "+t.name, t.times, "ms", 0.05)
			}
		}
	})
}

func (b *bench) lubm(ctx context.Context) error {
	d, err := b.lubmData(ctx)
	if err != nil {
		return err
	}
	return b.fixedWorkload(ctx, "LUBM", d, os.DirFS(b.data), "lubm/queries", func(timings []timing) {
		b.ratioAtMost("LUBM, total", total(timings), "ms", 1)
		b.ratioAtMost("LUBM, geometric mean", geometricMean(timings), "ms", 1)
	})
}

func (b *bench) varied(ctx context.Context) error {
	lubm, err := b.lubmData(ctx)
	if err != nil {
		return err
	}
	for _, d := range []dataset{b.mixedData(), b.bsbmData(), lubm} {
		// The bound on any single query is the only target for these.
		err := b.fixedWorkload(ctx, "varied on "+d.name, d, variedQueries, "varied/"+d.name, func([]timing) {})
		if err != nil {
			return err
		}
	}
	return nil
}

// bsbm races a few mixes of a use case query by query, and then calls more, unless it is nil.
func (b *bench) bsbm(ctx context.Context, useCase, title string, more func(pair, *mixer) error) error {
	return b.sideBySide(ctx, b.bsbmData(), func(p pair) error {
		m, err := newMixer(ctx, os.DirFS(b.data), "bsbm/queries/"+useCase, p[0], b.seed)
		if err != nil {
			return err
		}
		err = b.workload(ctx, title, p, m.draw(checkedMixes), func(timings []timing) {
			sum := total(timings)
			b.ratioAtMost(title+", a mix of repeated texts", times{sum[0] / checkedMixes, sum[1] / checkedMixes}, "ms", 1)
		})
		if err != nil || b.only != nil || more == nil {
			return err
		}
		return more(p, m)
	})
}

func (b *bench) businessIntelligence(ctx context.Context) error {
	return b.bsbm(ctx, "bi", "BSBM BI", nil)
}

// explore also runs mixes as BSBM's driver does: each query once, with new parameters.
func (b *bench) explore(ctx context.Context) error {
	return b.bsbm(ctx, "explore", "BSBM explore", func(p pair, m *mixer) error {
		for _, clients := range []int{1, 8} {
			warmUp, timed := m.draw(b.mixes/4), m.draw(b.mixes)
			var perMix times
			for i, e := range p {
				for _, queries := range [][]query{warmUp, timed} {
					took, err := together(ctx, clients, len(queries), func(ctx context.Context, task int) error {
						return e.ask(ctx, queries[task], io.Discard)
					})
					if err != nil {
						return err
					}
					perMix[i] = milliseconds(took) / float64(b.mixes)
				}
			}
			b.ratioAtMost(fmt.Sprintf("BSBM explore, a mix of new texts, %d at a time", clients), perMix, "ms", 1)
		}
		return nil
	})
}
