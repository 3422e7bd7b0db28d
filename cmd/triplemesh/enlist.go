package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/node"
)

const (
	// leastTokenBytes keeps a chosen token about as hard to guess as one that the node makes.
	leastTokenBytes = 24
	// askPatience bounds one request for an invite, and askPause follows a round in which nobody has given one.
	askPatience, askPause = 5 * time.Second, time.Second
	// foundingRounds must each find nobody there, before the founder starts a swarm.
	foundingRounds = 3
	enlistmentLife = 10 * time.Minute
)

// enlistment lets a set of nodes that are all started alike, as in containers, form one private swarm unattended.
type enlistment struct {
	token, founder string
	fellows        []string
}

func addEnlistmentFlags(verb *cobra.Command) *enlistment {
	e, flags := &enlistment{}, verb.Flags()
	flags.StringVar(&e.token, "own-token", "", "make this `SECRET` the node's own API token, in place of a random one")
	flags.StringSliceVar(&e.fellows, "join", nil, "at the first start, get an invite from the API at this `URL`, whose --own-token is the same")
	flags.StringVar(&e.founder, "founder", "", "with --join, the node with this `NAME` founds the swarm if no other answers")
	return e
}

func (e *enlistment) check(config node.Config) error {
	switch {
	case e.token != "" && (len(e.token) < leastTokenBytes || strings.ContainsFunc(e.token, func(r rune) bool { return r <= ' ' || r > '~' })):
		return usagef("--own-token needs at least %d ASCII characters and no spaces, such as `openssl rand -hex 16` prints", leastTokenBytes)
	case len(e.fellows) == 0 && e.founder != "":
		return usagef("--founder goes with --join")
	case len(e.fellows) > 0 && e.token == "":
		return usagef("--join needs the --own-token that the other nodes have")
	case len(e.fellows) > 0 && (config.Invite != "" || len(config.Bootstrap) > 0 || config.Open):
		return usagef("give --join without --invite, --bootstrap and --open")
	}
	for _, url := range e.fellows {
		if !strings.HasPrefix(url, "http://") && !strings.HasPrefix(url, "https://") {
			return usagef("--join takes the URL of a node's API, such as http://first:4748, and not %q", url)
		}
	}
	return nil
}

// prepare puts the token in the data folder, and gives a node that is new its invite, unless it is to found the swarm.
func (e *enlistment) prepare(ctx context.Context, config *node.Config) error {
	if err := e.check(*config); err != nil || e.token == "" {
		return err
	}
	if err := os.MkdirAll(config.DataDir, 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(config.DataDir, api.TokenFile), []byte(e.token+"\n"), 0o600); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(config.DataDir, api.SwarmFile)); err == nil || len(e.fellows) == 0 {
		return nil
	}
	for round := 1; ; round++ {
		invite, answered, err := e.askAround(ctx)
		switch {
		case invite != "":
			config.Invite = invite
			return nil
		case answered:
			return err
		case e.founder != "" && e.founder == config.Name && round >= foundingRounds:
			return nil
		case round%60 == 1:
			config.Logger.Info("waiting for a node that can invite this one", "cause", err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(askPause):
		}
	}
}

// askAround returns the first invite that it gets. Failing that, it reports whether any node has answered, so that there is a swarm already.
func (e *enlistment) askAround(ctx context.Context) (invite string, answered bool, failures error) {
	for _, url := range e.fellows {
		asking, cancel := context.WithTimeout(ctx, askPatience)
		// They share the token that administers each, so none is to depend on the founder.
		made, err := client.New(url, e.token).Invite(asking, "admin", api.Rights{}, enlistmentLife)
		cancel()
		if err == nil {
			return made.Token, true, nil
		}
		_, refused := errors.AsType[*api.Error](err)
		answered, failures = answered || refused, errors.Join(failures, fmt.Errorf("--join %s: %w", url, err))
	}
	return "", answered, failures
}
