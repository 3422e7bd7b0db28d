package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/client"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	firstReconnectPause = 100 * time.Millisecond
	lastReconnectPause  = 3 * time.Second
	acknowledgeTimeout  = 30 * time.Second
)

func (a *app) subscribeCommand() *cobra.Command {
	s := &subscriber{app: a}
	verb := &cobra.Command{
		Use:   "subscribe S P O [G]",
		Short: "Print matching quads as they are added and removed",
		Long: `Print matching quads as they are added and removed anywhere in the swarm, as RDF
Patch rows. With no G, watch every graph.

A named subscription outlives this command, which reconnects by itself, and the
same command resumes it at any node.

` + termsHelp,
		Example: `  triplemesh subscribe _ a foaf:Person
  triplemesh subscribe _ schema:price _ --name prices --json`,
		Args: patternArgs(false),
	}
	verb.Flags().StringVar(&s.name, "name", "", "keep the subscription under this `NAME` until it is unsubscribed")
	verb.Flags().BoolVar(&s.json, "json", false, "print one JSON object a line")
	verb.Flags().Uint64Var(&s.limit, "limit", 0, "exit after `N` notifications")
	union := verb.Flags().Bool("union", false, "treat all graphs as the default one")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) (err error) {
		if s.pattern, err = a.parsePattern(args); err != nil {
			return err
		}
		if *union && s.pattern.G == rdf.DefaultGraph {
			s.pattern.G = ""
		}
		s.limited = verb.Flags().Changed("limit")
		return s.run(verb.Context(), target)
	}
	return verb
}

type subscriber struct {
	*app
	name    string
	pattern rdf.Pattern
	json    bool
	limit   uint64
	limited bool

	// inForce is set once the subscription has been made, and live while it is connected.
	inForce, live bool
	printed       uint64
	lastSeq       uint64
}

// run follows the subscription through as many connections as it takes.
func (s *subscriber) run(ctx context.Context, target *target) error {
	for pause := firstReconnectPause; ; pause = min(2*pause, lastReconnectPause) {
		err := target.use(ctx, func(c *client.Client) error { return s.follow(ctx, c) })
		passing := errors.Is(err, client.ErrNoNode) || statusOf(err) == http.StatusServiceUnavailable
		switch {
		case err == nil || ctx.Err() != nil:
			return nil
		case !passing || !s.inForce:
			return err
		case s.name == "":
			return fmt.Errorf("%w\nA subscription with --name reconnects and misses nothing", err)
		case s.live:
			s.say("%v; reconnecting", err)
			s.live, pause = false, firstReconnectPause
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil
		}
	}
}

func (s *subscriber) follow(ctx context.Context, c *client.Client) error {
	feed, err := c.Subscribe(ctx, s.name, s.pattern, s.lastSeq)
	if err != nil {
		return err
	}
	defer feed.Close()
	if s.inForce {
		s.say("resumed %s", feed.Name)
	} else {
		s.say("subscribed %s", feed.Name)
	}
	s.inForce, s.live = true, true

	for !s.limited || s.printed < s.limit {
		batch, err := feed.Next()
		if err != nil {
			return err
		}
		if s.limited {
			batch = batch[:min(uint64(len(batch)), s.limit-s.printed)]
		}
		if err := s.printBatch(batch); err != nil {
			return err
		}
		if err := s.acknowledge(ctx, c); err != nil {
			return err
		}
	}
	return nil
}

func (s *subscriber) printBatch(batch []api.Notification) error {
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	encoder.SetEscapeHTML(false)
	for _, notification := range batch {
		if s.json {
			if err := encoder.Encode(notification); err != nil {
				return err
			}
			continue
		}
		row := "A"
		if notification.Op == api.OpRemove {
			row = "D"
		}
		for _, quad := range notification.Quads {
			fmt.Fprintln(&lines, row, quad)
		}
	}
	if _, err := lines.WriteTo(s.stdout); err != nil {
		return err
	}
	s.printed += uint64(len(batch))
	s.lastSeq = batch[len(batch)-1].Seq
	return nil
}

// acknowledge outlasts an interrupt, so that what has been printed is not printed again.
func (s *subscriber) acknowledge(ctx context.Context, c *client.Client) error {
	if s.name == "" {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), acknowledgeTimeout)
	defer cancel()
	return c.Acknowledge(ctx, s.name, s.lastSeq)
}
