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

// checkedMixes is how many of BSBM's mixes are checked, and timed query by query.
const checkedMixes = 3

// sideBySide starts one node and, unless it is left out, Virtuoso on a dataset, for as long as use runs.
func (b *bench) sideBySide(ctx context.Context, d dataset, use func(pair) error) error {
	s, _, err := b.loadedSwarm(ctx, d, 1)
	if err != nil {
		return err
	}
	defer s.stop()
	if b.alone {
		return use(pair{s.endpoint("Triplemesh")})
	}
	v, _, err := b.loadedVirtuoso(ctx, d)
	if err != nil {
		return err
	}
	defer v.stop()
	return use(pair{s.endpoint("Triplemesh"), v.endpoint()})
}

// hasTotals holds if neither queries nor Virtuoso were left out.
func (b *bench) hasTotals() bool { return b.only == nil && !b.alone }

// workload races queries against Virtuoso. If the run has totals, it has judge note the workload's targets.
func (b *bench) workload(ctx context.Context, title string, p pair, queries []query, judge func([]timing)) error {
	timings, err := b.race(ctx, title, p, nil, queries)
	if err != nil || !b.hasTotals() {
		return err
	}
	judge(timings)
	b.worstQuery(title+", worst query", timings, 0)
	return nil
}

// fixedWorkload is a workload whose queries are the files of a folder.
func (b *bench) fixedWorkload(ctx context.Context, title string, d dataset, files fs.FS, dir string, judge func([]timing)) error {
	queries, err := readQueries(files, dir)
	if err != nil || !slices.ContainsFunc(queries, b.picks) {
		return err
	}
	return b.sideBySide(ctx, d, func(p pair) error { return b.workload(ctx, title, p, queries, judge) })
}

func (b *bench) mixed(ctx context.Context) error {
	return b.fixedWorkload(ctx, "mixed", b.mixedData(), os.DirFS(b.data), "mixed-queries", func(timings []timing) {
		b.summary("mixed, geometric mean", timings, geometricMean, 0.5)
		for _, t := range timings {
			if slices.ContainsFunc([]string{"prefix", "suffix", "range"}, func(kind string) bool { return strings.Contains(t.name, kind) }) {
				b.summary("mixed, "+t.name, []timing{t}, total, 0.05)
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
		b.summary("LUBM, total", timings, total, 1)
		b.summary("LUBM, geometric mean", timings, geometricMean, 1)
	})
}

func (b *bench) varied(ctx context.Context) error {
	lubm, err := b.lubmData(ctx)
	if err != nil {
		return err
	}
	var all []timing
	for _, d := range []dataset{b.mixedData(), b.bsbmData(), lubm} {
		err := b.fixedWorkload(ctx, "varied on "+d.name, d, variedQueries, "varied/"+d.name, func(timings []timing) { all = append(all, timings...) })
		if err != nil {
			return err
		}
	}
	if b.hasTotals() {
		b.summary(fmt.Sprintf("the %d varied queries, geometric mean", len(all)), all, geometricMean, 0.4)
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
			b.summary(title+", a mix of repeated texts", timings, meanMix, 1)
		})
		if err != nil || !b.hasTotals() || more == nil {
			return err
		}
		return more(p, m)
	})
}

func (b *bench) businessIntelligence(ctx context.Context) error {
	return b.bsbm(ctx, "bi", "BSBM BI", nil)
}

func meanMix(timings []timing) times { return total(timings).over(checkedMixes) }

func (b *bench) explore(ctx context.Context) error {
	return b.bsbm(ctx, "explore", "BSBM explore", func(p pair, m *mixer) error { return b.newTexts(ctx, "BSBM explore", p, m, 1) })
}

// newTexts runs mixes as BSBM's driver does: each query once, with new parameters.
func (b *bench) newTexts(ctx context.Context, title string, p pair, m *mixer, bound float64) error {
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
		b.ratioAtMost(fmt.Sprintf("%s, a mix of new texts, %d at a time", title, clients), perMix, "ms", bound)
	}
	return nil
}
