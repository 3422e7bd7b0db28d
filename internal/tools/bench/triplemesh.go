package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// node is a Triplemesh process on loopback, with default settings.
type node struct {
	*process
	binary, dir, api string
}

// swarm is nodes of which the first is the founder.
type swarm []*node

var multiaddr = regexp.MustCompile(`/ip4/\S+/p2p/\S+`)

// startNode returns once the node has printed how to join it.
func (b *bench) startNode(ctx context.Context, dir string, flags ...string) (*node, error) {
	n, log := &node{binary: b.binary, dir: dir}, dir+".log"
	ready := func() bool {
		said, _ := os.ReadFile(log)
		return strings.Contains(string(said), "\njoin it ")
	}
	var err error
	n.process, err = startProcess(ctx, log, ready, b.binary, slices.Concat([]string{"node", "--data", dir}, flags)...)
	if err != nil {
		return nil, err
	}
	api, err := os.ReadFile(filepath.Join(dir, "api"))
	if err != nil {
		n.stop()
		return nil, err
	}
	n.api = strings.TrimSpace(string(api))
	return n, nil
}

// startSwarm starts the swarm that is in a folder, founding it if there is none, and waits until it has settled.
func (b *bench) startSwarm(ctx context.Context, dir string, size int) (s swarm, err error) {
	defer func() {
		if err != nil {
			s.stop()
		}
	}()
	for i := range size {
		flags := []string{"--listen", "/ip4/127.0.0.1/tcp/0", "--api", "127.0.0.1:0", "--open"}
		if i > 0 {
			said, err := os.ReadFile(s[0].log)
			if err != nil {
				return s, err
			}
			flags = append(flags[:len(flags)-1], "--bootstrap", string(multiaddr.Find(said)))
		}
		home := filepath.Join(dir, fmt.Sprint("node", i))
		if _, err := os.Stat(home); err == nil {
			flags = nil
		}
		n, err := b.startNode(ctx, home, flags...)
		if err != nil {
			return s, err
		}
		s = append(s, n)
	}
	return s, s.settle(ctx)
}

// freshSwarm starts a swarm that holds nothing.
func (b *bench) freshSwarm(ctx context.Context, size int) (swarm, error) {
	dir, err := b.emptyFolder("fresh-triplemesh")
	if err != nil {
		return nil, err
	}
	return b.startSwarm(ctx, dir, size)
}

// loadedSwarm starts a swarm that holds a dataset in its unnamed graph.
func (b *bench) loadedSwarm(ctx context.Context, d dataset, size int) (swarm, error) {
	dir, err := b.keptFolder(fmt.Sprintf("%s-triplemesh-%d", d.name, size), func(dir string) error {
		s, err := b.startSwarm(ctx, dir, size)
		if err != nil {
			return err
		}
		defer s.stop()
		if _, err := s[0].run(ctx, "put", d.file); err != nil {
			return err
		}
		return s.settle(ctx)
	})
	if err != nil {
		return nil, err
	}
	return b.startSwarm(ctx, dir, size)
}

func (s swarm) settle(ctx context.Context) error {
	_, err := s[0].run(ctx, "status", "--wait", "--nodes", strconv.Itoa(len(s)), "--timeout", "10m")
	return err
}

func (s swarm) stop() {
	var stopping sync.WaitGroup
	for _, n := range s {
		stopping.Go(n.stop)
	}
	stopping.Wait()
}

func (s swarm) cpu() (total time.Duration, err error) {
	for _, n := range s {
		used, failure := n.cpu()
		total, err = total+used, errors.Join(err, failure)
	}
	return total, err
}

// calls returns how many calls the nodes have made to each other.
func (s swarm) calls(ctx context.Context) (total float64, err error) {
	for _, n := range s {
		var metrics strings.Builder
		if err := get(ctx, n.api+"/metrics", &metrics); err != nil {
			return 0, err
		}
		var calls float64
		_, rest, _ := strings.Cut(metrics.String(), "\ntriplemesh_calls_total ")
		if _, err := fmt.Sscan(rest, &calls); err != nil {
			return 0, fmt.Errorf("reading triplemesh_calls_total: %w", err)
		}
		total += calls
	}
	return total, nil
}

// run runs a verb at the node, and returns what it printed.
func (n *node) run(ctx context.Context, verb string, args ...string) ([]byte, error) {
	return output(command(ctx, n.binary, slices.Concat([]string{verb, "--data", n.dir}, args)...))
}

// put returns once the triples are acknowledged.
func (n *node) put(ctx context.Context, triples string) error {
	return exchange(ctx, n.api+"/api/v1/quads", "application/json", "application/n-triples", triples, io.Discard)
}

func (n *node) endpoint(name string) endpoint { return endpoint{name: name, url: n.api + "/sparql"} }
