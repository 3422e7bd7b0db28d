package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/node"
)

const maxSwarmNodes = 64

func (a *app) swarmCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "swarm [FILE|DIR...]",
		Short: "Run a whole swarm on loopback, to try things",
		Long: `Run a whole swarm in one process on loopback, and put the given files into it.

The first node's data folder is DIR itself, so other verbs reach the swarm with
the same --data DIR. The others are DIR/node2, DIR/node3 and so on.`,
		Example: `  triplemesh swarm people.ttl
  triplemesh swarm --nodes 8 --data ./trial`,
	}
	s := &localSwarm{app: a, config: node.Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}}}
	flags := verb.Flags()
	flags.SortFlags = false
	flags.IntVar(&s.size, "nodes", 5, "run `N` nodes")
	flags.StringVar(&s.config.DataDir, "data", "", "keep the swarm in `DIR` (default: a temporary folder, removed at the end)")
	flags.StringVar(&s.address, "api", "", "serve the first node's HTTP on `HOST:PORT` (default "+defaultAPI+")")
	contexts := a.addContextFlag(verb)
	options := addNodeFlags(verb, &s.config, "warn")

	verb.RunE = func(verb *cobra.Command, files []string) (err error) {
		if s.size < 1 || s.size > maxSwarmNodes {
			return usagef("--nodes must be from 1 to %d", maxSwarmNodes)
		}
		s.config.PublicGraphs = a.expandGraphs(s.config.PublicGraphs)
		if err := options.apply(verb, &s.config, a.stderr); err != nil {
			return err
		}
		if len(files) > 0 {
			s.input, err = a.uploadOfFiles(verb.Context(), files, contexts)
			if err != nil {
				return err
			}
		}
		if s.config.DataDir == "" {
			s.config.DataDir, err = os.MkdirTemp("", "triplemesh-swarm-")
			if err != nil {
				return err
			}
			defer func() { err = errors.Join(err, os.RemoveAll(s.config.DataDir)) }()
		}
		return s.run(verb.Context())
	}
	return verb
}

type localSwarm struct {
	*app
	size    int
	config  node.Config
	address string
	// input is nil if there is nothing to put.
	input *upload
	nodes []*runningNode
}

func (s *localSwarm) run(ctx context.Context) (err error) {
	defer func() {
		for _, running := range slices.Backward(s.nodes) {
			err = errors.Join(err, running.stop())
		}
	}()
	if err := s.start(ctx); err != nil {
		return unlessStopped(ctx, err)
	}
	// The first comes last, so that a script need wait for its file alone.
	for _, running := range slices.Backward(s.nodes) {
		if err := running.announce(); err != nil {
			return err
		}
	}
	s.introduce(s.nodes[0])
	s.say("a swarm of %s is ready; give other verbs --data %s; Ctrl-C stops it", counted(int64(len(s.nodes)), "node"), shellWord(s.config.DataDir))

	ctx, cancel := context.WithCancel(ctx)
	var watchers sync.WaitGroup
	for _, running := range s.nodes[1:] {
		watchers.Go(func() {
			select {
			case <-running.Left():
				_ = running.stop() // it is stopped again at the end, which reports a failure
			case <-ctx.Done():
			}
		})
	}
	defer watchers.Wait()
	defer cancel()
	return s.nodes[0].wait(ctx)
}

func (s *localSwarm) folder(number int) string {
	if number == 1 {
		return s.config.DataDir
	}
	return filepath.Join(s.config.DataDir, fmt.Sprintf("node%d", number))
}

func (s *localSwarm) start(ctx context.Context) error {
	// Every node of an earlier run holds data, so all of them start.
	for ; ; s.size++ {
		if _, err := os.Stat(s.folder(s.size + 1)); err != nil {
			break
		}
	}
	for number := 1; number <= s.size; number++ {
		config, address := s.config, s.address
		config.DataDir, config.Open, config.Logger = s.folder(number), true, config.Logger.With("node", number)
		if number > 1 {
			config.Bootstrap, address = s.nodes[0].Addrs(), "127.0.0.1:0"
		}
		running, err := startNode(ctx, config, address, nil)
		if err != nil {
			return err
		}
		s.nodes = append(s.nodes, running)
	}

	c := client.InProcess(s.nodes[0].Handler())
	defer c.Close()
	waiting, cancel := withTimeout(ctx, defaultWait)
	defer cancel()
	if _, err := s.newWaiter(s.size, false).untilSettled(waiting, c); err != nil || s.input == nil {
		return err
	}
	return s.put(ctx, c, s.input, client.PutOptions{})
}
