package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"
)

// restTime is how long a node is left alone before its idle memory is read.
const restTime = 3 * time.Second

// load measures what one node takes to load the mixed data, keep it, query it and start on it.
func (b *bench) load(ctx context.Context) error {
	theirs, err := b.virtuosoLoad(ctx)
	if err != nil {
		return err
	}
	s, err := b.freshSwarm(ctx, 1)
	if err != nil {
		return err
	}
	defer s.stop()
	n := s[0]
	if err := b.idleMemory(ctx, "idle memory, empty", n); err != nil {
		return err
	}
	cost, err := s.load(ctx, b.mixedData())
	if err != nil {
		return err
	}
	b.loadTime("load time", cost.took, theirs)
	if err := b.peakMemory(ctx, s); err != nil {
		return err
	}
	if err := b.diskUse(ctx, n); err != nil {
		return err
	}
	return b.restart(ctx, n.dir)
}

// loadTime notes a load beside Virtuoso's. A time of 0 means that there was no such load in this run.
func (b *bench) loadTime(what string, ours, theirs time.Duration) {
	switch {
	case ours == 0:
		b.unmeasured(what, "the store was kept from an earlier run")
	case theirs == 0:
		b.plain(what+", with no load by Virtuoso in this run", ours.Seconds(), "s")
	default:
		b.ratioAtMost(what, times{ours.Seconds(), theirs.Seconds()}, "s", 1)
	}
}

func (b *bench) virtuosoLoad(ctx context.Context) (time.Duration, error) {
	if b.alone {
		return 0, nil
	}
	dir, err := b.emptyFolder("fresh-virtuoso")
	if err != nil {
		return 0, err
	}
	return b.loadVirtuoso(ctx, dir, b.mixedData())
}

// diskUse measures a node's folder, stops the node, and measures it again.
func (b *bench) diskUse(ctx context.Context, n *node) error {
	triples, err := n.count(ctx)
	if err != nil {
		return err
	}
	running, err := folderSize(ctx, n.dir)
	if err != nil {
		return err
	}
	if err := n.stopCleanly(); err != nil {
		return err
	}
	stopped, err := folderSize(ctx, n.dir)
	if err != nil {
		return err
	}
	b.atMost("disk, while the node runs", float64(running)/float64(triples), 160, "bytes a triple")
	b.atMost("disk, after a clean stop", float64(stopped)/float64(triples), 50, "bytes a triple")
	return nil
}

func (b *bench) peakMemory(ctx context.Context, s swarm) error {
	queries, err := readQueries(os.DirFS(b.data), "mixed-queries")
	if err != nil {
		return err
	}
	for _, q := range queries {
		if err := s.endpoint("Triplemesh").ask(ctx, q, io.Discard); err != nil {
			return err
		}
	}
	peak, err := s[0].megabytes(residentPeak)
	b.atMost("peak memory over the load and the mixed queries", peak, 512, "MB")
	return err
}

func (b *bench) idleMemory(ctx context.Context, what string, n *node) error {
	pause(ctx, restTime)
	idle, err := n.megabytes(residentNow)
	b.atMost(what, idle, 80, "MB")
	return err
}

func (b *bench) restart(ctx context.Context, dir string) error {
	start := time.Now()
	n, err := b.startNode(ctx, dir)
	if err != nil {
		return err
	}
	defer n.stop()
	if err := get(ctx, n.api+"/readyz", io.Discard); err != nil {
		return err
	}
	b.atMost("start-up on the loaded store, until a read succeeds", time.Since(start).Seconds(), 1, "s")
	return b.idleMemory(ctx, "idle memory after that start", n)
}

// folderSize counts the blocks that are allocated, which may be more than the files have filled.
func folderSize(ctx context.Context, dir string) (int64, error) {
	printed, err := exec.CommandContext(ctx, "du", "-sk", dir).Output()
	var kibibytes int64
	if err == nil {
		_, err = fmt.Sscan(string(printed), &kibibytes)
	}
	if err != nil {
		return 0, fmt.Errorf("measuring %s: %w", dir, err)
	}
	return kibibytes << 10, nil
}
