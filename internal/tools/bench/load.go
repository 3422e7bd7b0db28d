package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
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
	start := time.Now()
	if _, err := n.run(ctx, "put", b.mixedData().file); err != nil {
		return err
	}
	b.ratioAtMost("load time", times{time.Since(start).Seconds(), theirs.Seconds()}, "s", 1)
	if err := s.settle(ctx); err != nil {
		return err
	}
	if err := b.peakMemory(ctx, n); err != nil {
		return err
	}
	printed, err := n.run(ctx, "get", "--count")
	if err != nil {
		return err
	}
	triples, err := strconv.ParseFloat(strings.TrimSpace(string(printed)), 64)
	if err != nil {
		return err
	}
	size, err := folderSize(ctx, n.dir)
	if err != nil {
		return err
	}
	b.atMost("disk", float64(size)/triples, 160, "bytes a triple")
	n.stop()
	return b.restart(ctx, n.dir)
}

func (b *bench) virtuosoLoad(ctx context.Context) (time.Duration, error) {
	dir, err := b.emptyFolder("fresh-virtuoso")
	if err != nil {
		return 0, err
	}
	v, err := startVirtuoso(ctx, dir, b.mixedData())
	if err != nil {
		return 0, err
	}
	defer v.stop()
	start := time.Now()
	err = v.load(ctx, b.mixedData())
	return time.Since(start), err
}

func (b *bench) peakMemory(ctx context.Context, n *node) error {
	queries, err := readQueries(os.DirFS(b.data), "mixed-queries")
	if err != nil {
		return err
	}
	for _, q := range queries {
		if err := n.endpoint("Triplemesh").ask(ctx, q, io.Discard); err != nil {
			return err
		}
	}
	peak, err := n.megabytes(residentPeak)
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

// folderSize leaves out files that a compaction removes meanwhile.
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
