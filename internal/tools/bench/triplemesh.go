package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// node is a Triplemesh process on loopback.
type node struct {
	*process
	binary, dir, api string
	timeLimit        time.Duration
}

// swarm is nodes of which the first is the founder.
type swarm []*node

var multiaddr = regexp.MustCompile(`/ip4/\S+/p2p/\S+`)

// startNode returns once the node has printed how to join it.
func (w workspace) startNode(ctx context.Context, dir string, flags ...string) (*node, error) {
	n, log := &node{binary: w.binary, dir: dir, timeLimit: w.timeLimit}, dir+".log"
	ready := func() bool {
		said, _ := os.ReadFile(log)
		return strings.Contains(string(said), "\njoin it ")
	}
	var err error
	n.process, err = startProcess(ctx, log, ready, w.binary, slices.Concat([]string{"node", "--data", dir}, w.nodeFlags, flags)...)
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
func (w workspace) startSwarm(ctx context.Context, dir string, size int) (s swarm, err error) {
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
		n, err := w.startNode(ctx, home, flags...)
		if err != nil {
			return s, err
		}
		s = append(s, n)
	}
	return s, s.settle(ctx)
}

// freshSwarm starts a swarm that holds nothing.
func (w workspace) freshSwarm(ctx context.Context, size int) (swarm, error) {
	dir, err := w.emptyFolder("fresh-triplemesh")
	if err != nil {
		return nil, err
	}
	return w.startSwarm(ctx, dir, size)
}

// loadCost is what a load took until it was acknowledged. It is zero for a store that an earlier run loaded.
type loadCost struct {
	took          time.Duration
	peakMegabytes float64
}

// loadedSwarm starts a swarm that holds a dataset in its unnamed graph.
func (w workspace) loadedSwarm(ctx context.Context, d dataset, size int) (s swarm, cost loadCost, err error) {
	dir, err := w.keptFolder(fmt.Sprintf("%s-triplemesh-%d", d.name, size), func(dir string) error {
		s, err := w.startSwarm(ctx, dir, size)
		if err != nil {
			return err
		}
		defer s.stop()
		cost, err = s.load(ctx, d)
		return err
	})
	if err != nil {
		return nil, cost, err
	}
	s, err = w.restedSwarm(ctx, dir, size)
	return s, cost, err
}

// restedSwarm is startSwarm for a swarm whose queries are to be timed.
func (w workspace) restedSwarm(ctx context.Context, dir string, size int) (swarm, error) {
	s, err := w.startSwarm(ctx, dir, size)
	if err != nil {
		return nil, err
	}
	if err := s.rest(ctx); err != nil {
		s.stop()
		return nil, err
	}
	return s, nil
}

// rest waits out the work that follows a start, such as announcing every shard, which would be counted as the first queries'.
func (s swarm) rest(ctx context.Context) error {
	const interval, idleShare, patience = 3 * time.Second, 30, 2 * time.Minute
	before, err := s.cpu()
	for start := time.Now(); err == nil && time.Since(start) < patience; {
		time.Sleep(interval)
		after, err := s.cpu()
		if err != nil || ctx.Err() != nil || after-before < interval/idleShare*time.Duration(len(s)) {
			return errors.Join(err, ctx.Err())
		}
		before = after
	}
	return cmp.Or(err, fmt.Errorf("the nodes are still busy %v after they have settled", patience))
}

// load puts a dataset through the founder, and waits until the swarm has settled.
func (s swarm) load(ctx context.Context, d dataset) (cost loadCost, err error) {
	start := time.Now()
	if d.file != "" {
		_, err = s[0].run(ctx, "put", d.file)
	} else {
		err = pipeInto(s[0].command(ctx, "put", "--format", "nt", "-"), d.write)
	}
	cost.took = time.Since(start)
	if err != nil {
		return cost, err
	}
	if err := s.settle(ctx); err != nil {
		return cost, err
	}
	cost.peakMegabytes, err = s[0].megabytes(residentPeak)
	return cost, err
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

func (n *node) command(ctx context.Context, verb string, args ...string) *exec.Cmd {
	return command(ctx, n.binary, slices.Concat([]string{verb, "--data", n.dir}, args)...)
}

// run runs a verb at the node, and returns what it printed.
func (n *node) run(ctx context.Context, verb string, args ...string) ([]byte, error) {
	return output(n.command(ctx, verb, args...))
}

// count returns how many quads the swarm holds.
func (n *node) count(ctx context.Context) (int, error) {
	printed, err := n.run(ctx, "get", "--count")
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(printed)))
}

// about returns the quads of a subject, as N-Quads.
func (n *node) about(ctx context.Context, subject string) (string, error) {
	var found strings.Builder
	err := get(ctx, n.api+"/api/v1/quads?s="+url.QueryEscape(subject), &found)
	return found.String(), err
}

// put returns once the triples are acknowledged.
func (n *node) put(ctx context.Context, triples string) error {
	return exchange(ctx, n.api+"/api/v1/quads", "application/json", "application/n-triples", triples, io.Discard)
}

// endpoint is the SPARQL service of the node that joined last.
func (s swarm) endpoint(name string) endpoint {
	last := s[len(s)-1]
	e := endpoint{name: name, url: last.api + "/sparql", timeLimit: last.timeLimit, spelledLimit: fmt.Sprint(last.timeLimit.Seconds())}
	for _, n := range s {
		e.servers = append(e.servers, n.process)
	}
	return e
}
