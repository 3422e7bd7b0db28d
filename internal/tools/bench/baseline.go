package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	// releasedBinary is where the upgrade test leaves the first release's command.
	releasedBinary = "bin/triplemesh-190fbbd"
	// baselineRatio bounds what small operations may lose to the baseline.
	baselineRatio = 1.2
	// pointOperations is how many reads, and how many puts, each build is timed on.
	pointOperations = 2000
)

// againstBaseline compares small operations with those of another build, each on stores that it loaded itself.
func (b *bench) againstBaseline(ctx context.Context) error {
	binary, err := filepath.Abs(cmp.Or(b.baseline, releasedBinary))
	if err != nil {
		return err
	}
	content, err := os.ReadFile(binary)
	if b.baseline == "" && errors.Is(err, fs.ErrNotExist) {
		b.unmeasured("against the baseline", "there is no "+releasedBinary+", and -baseline names no other command")
		return nil
	}
	if err != nil {
		return err
	}
	digest, other := sha256.Sum256(content), b.workspace
	other.binary, other.dir = binary, filepath.Join(b.dir, fmt.Sprintf("baseline-%x", digest[:6]))
	builds := [2]workspace{b.workspace, other}
	if b.only == nil {
		if err := b.pointsAgainst(ctx, builds); err != nil {
			return err
		}
		if err := b.swarmsAgainst(ctx, builds); err != nil {
			return err
		}
	}
	if err := b.exploreAgainst(ctx, builds); err != nil {
		return err
	}
	return b.lubmAgainst(ctx, builds)
}

// bothBuilds starts a node of each build on a dataset, for as long as use runs.
func bothBuilds(ctx context.Context, builds [2]workspace, d dataset, use func(pair, [2]*node) error) error {
	var swarms [2]swarm
	for i, w := range builds {
		s, _, err := w.loadedSwarm(ctx, d, 1)
		if err != nil {
			return err
		}
		defer s.stop()
		swarms[i] = s
	}
	return use(pair{swarms[0].endpoint("Triplemesh"), swarms[1].endpoint("baseline")}, [2]*node{swarms[0][0], swarms[1][0]})
}

func (b *bench) exploreAgainst(ctx context.Context, builds [2]workspace) error {
	const title = "BSBM explore against the baseline"
	return bothBuilds(ctx, builds, b.bsbmData(), func(p pair, _ [2]*node) error {
		m, err := newMixer(ctx, os.DirFS(b.data), "bsbm/queries/explore", p[0], b.seed)
		if err != nil {
			return err
		}
		timings, err := b.race(ctx, title, p, nil, m.draw(checkedMixes))
		if err != nil || b.only != nil {
			return err
		}
		b.summary(title+", a mix of repeated texts", timings, meanMix, baselineRatio)
		return b.newTexts(ctx, title, p, m, baselineRatio)
	})
}

func (b *bench) lubmAgainst(ctx context.Context, builds [2]workspace) error {
	const title = "LUBM against the baseline"
	queries, err := readQueries(os.DirFS(b.data), "lubm/queries")
	if err != nil {
		return err
	}
	d, err := b.lubmData(ctx)
	if err != nil {
		return err
	}
	return bothBuilds(ctx, builds, d, func(p pair, _ [2]*node) error {
		timings, err := b.race(ctx, title, p, nil, queries)
		if err == nil && b.only == nil {
			b.summary(title+", total", timings, total, baselineRatio)
			b.summary(title+", geometric mean", timings, geometricMean, baselineRatio)
		}
		return err
	})
}

// pointsAgainst times reads and puts on the mixed data. Since the puts change the stores, those are never reused.
func (b *bench) pointsAgainst(ctx context.Context, builds [2]workspace) error {
	for i, w := range builds {
		dir, err := w.emptyFolder("points")
		if err != nil {
			return err
		}
		builds[i].dir = dir
	}
	return bothBuilds(ctx, builds, b.mixedData(), func(p pair, nodes [2]*node) error {
		// The baseline is asked, so that only its caches can gain from it.
		subjects, err := p[1].answer(ctx, query{name: "subjects", text: "SELECT DISTINCT ?s { ?s a ?class FILTER isIRI(?s) } ORDER BY ?s"})
		if err != nil {
			return err
		}
		if len(subjects.rows) < pointOperations {
			return fmt.Errorf("the data has %d subjects with a class, and point reads need %d", len(subjects.rows), pointOperations)
		}
		drawn := rand.New(rand.NewPCG(b.seed, 0)).Perm(len(subjects.rows))
		if err := b.pointReads(ctx, nodes, func(i int) string { return string(subjects.rows[drawn[i]][0]) }); err != nil {
			return err
		}
		return b.pointPuts(ctx, nodes)
	})
}

func (b *bench) pointReads(ctx context.Context, nodes [2]*node, subject func(int) string) error {
	var quads [2][pointOperations]int
	mean, err := meanInTurn(func(side, i int) error {
		found, err := nodes[side].about(ctx, subject(i))
		quads[side][i] = strings.Count(found, "\n")
		return err
	})
	if err != nil {
		return err
	}
	for i, ours := range quads[0] {
		if ours == 0 || ours != quads[1][i] {
			return fmt.Errorf("%s has %d quads, and %d in the baseline", subject(i), ours, quads[1][i])
		}
	}
	b.ratioAtMost("point reads against the baseline", mean, "ms", baselineRatio)
	return nil
}

func (b *bench) pointPuts(ctx context.Context, nodes [2]*node) error {
	before, err := nodes[0].count(ctx)
	if err != nil {
		return err
	}
	mean, err := meanInTurn(func(side, i int) error { return nodes[side].put(ctx, triple(i)) })
	if err != nil {
		return err
	}
	after, err := nodes[0].count(ctx)
	if err != nil {
		return err
	}
	if after-before != pointOperations {
		return fmt.Errorf("%d puts were acknowledged, and %d are stored", pointOperations, after-before)
	}
	b.ratioAtMost("puts of one triple against the baseline", mean, "ms", baselineRatio)
	return nil
}

// meanInTurn has two sides take turns at each operation, and at going first, and returns their mean times.
func meanInTurn(operate func(side, i int) error) (times, error) {
	var sum times
	for i := range pointOperations {
		for _, side := range []int{i % 2, 1 - i%2} {
			start := time.Now()
			if err := operate(side, i); err != nil {
				return sum, err
			}
			sum[side] += milliseconds(time.Since(start))
		}
	}
	return sum.over(pointOperations), nil
}
