package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	firstReconnectPause = 100 * time.Millisecond
	lastReconnectPause  = 3 * time.Second
	acknowledgeTimeout  = 30 * time.Second
)

// passingStatuses are the failures after which a later connection may succeed.
var passingStatuses = []int{http.StatusServiceUnavailable, http.StatusRequestTimeout, http.StatusTooManyRequests}

var namesGraphs = regexp.MustCompile(`(?i)\b(GRAPH|FROM)\b`)

// subscriber prints the notifications of one subscription.
type subscriber struct {
	*app
	name     string
	interest source.Interest
	json     bool
	limit    uint64
	limited  bool
	// program gets the notifications in place of stdout, or the swarm posts them to webhook.
	program, webhook, secretFile string

	// inForce is set once the subscription has been made, and live while it is connected.
	inForce, live bool
	printed       uint64
	lastSeq       uint64
}

// run follows the subscription through as many connections as it takes.
func (s *subscriber) run(ctx context.Context, target *target) error {
	for pause := firstReconnectPause; ; pause = min(2*pause, lastReconnectPause) {
		err := target.use(ctx, func(c *client.Client) error { return s.follow(ctx, c) })
		passing := errors.Is(err, client.ErrNoNode) || slices.Contains(passingStatuses, statusOf(err))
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

func (s *subscriber) connect(ctx context.Context, c *client.Client) (*client.Feed, error) {
	if s.inForce {
		return c.Resume(ctx, s.name, s.interest, s.lastSeq)
	}
	return c.Subscribe(ctx, s.name, s.interest)
}

func (s *subscriber) follow(ctx context.Context, c *client.Client) error {
	feed, err := s.connect(ctx, c)
	if err != nil {
		return err
	}
	defer feed.Close()
	if s.inForce {
		s.say("resumed %s", feed.Name)
	} else {
		s.sayInForce(feed.Name, feed.Warnings())
	}
	s.inForce, s.live = true, true

	for !s.limited || s.printed < s.limit {
		batch, err := feed.Next()
		if missed, ok := errors.AsType[*api.Missed](err); ok {
			return s.reportMissed(ctx, c, missed)
		} else if err != nil {
			return err
		}
		if s.limited {
			batch = batch[:min(uint64(len(batch)), s.limit-s.printed)]
		}
		if err := s.printBatch(ctx, batch); err != nil {
			return err
		}
		if err := s.acknowledge(ctx, c); err != nil {
			return err
		}
	}
	return nil
}

func (s *subscriber) sayInForce(name string, warnings []string) {
	s.say("subscribed %s", name)
	s.warn(warnings...)
	if i := s.interest; i.Query != "" && !i.Union && i.Match != source.MatchChain && !namesGraphs.MatchString(i.Query) {
		s.say("hint: the default graph is the unnamed graph; add --union or use GRAPH to hear published events too")
	}
}

func (s *subscriber) printBatch(ctx context.Context, batch []api.Notification) error {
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
		if err := appendRows(&lines, notification); err != nil {
			return err
		}
	}
	if s.program != "" {
		if err := s.feedProgram(ctx, &lines); err != nil {
			return err
		}
	} else if _, err := lines.WriteTo(s.stdout); err != nil {
		return err
	}
	s.printed += uint64(len(batch))
	s.lastSeq = batch[len(batch)-1].Seq
	return nil
}

// appendRows spells a notification as rows that start with A or D: a row for
// each quad, or one with the bindings, or for a signal one with the graph.
func appendRows(lines *bytes.Buffer, n api.Notification) error {
	op := "A"
	if n.Op == api.OpRemove {
		op = "D"
	}
	for _, quad := range n.Quads {
		fmt.Fprintln(lines, op, quad)
	}
	switch {
	case len(n.Quads) > 0:
	case n.Bindings != nil:
		bindings, err := n.Terms()
		if err != nil {
			return err
		}
		lines.WriteString(op)
		for _, name := range slices.Sorted(maps.Keys(bindings)) {
			fmt.Fprintf(lines, " ?%s=%s", name, bindings[name])
		}
		lines.WriteByte('\n')
	case n.Graph == nil:
		fmt.Fprintln(lines, op)
	case strings.HasPrefix(*n.Graph, "_:"):
		fmt.Fprintln(lines, op, *n.Graph)
	default:
		fmt.Fprintln(lines, op, rdf.IRI(*n.Graph))
	}
	return nil
}

// reportMissed ends the command, and lets a named subscription go on from there.
func (s *subscriber) reportMissed(ctx context.Context, c *client.Client, missed *api.Missed) error {
	if s.name == "" {
		return missed
	}
	s.lastSeq = missed.Seq
	if err := s.acknowledge(ctx, c); err != nil {
		s.say("the loss will be reported again: %v", err)
	}
	return fmt.Errorf("%w\nThe same command goes on with the notifications that follow", missed)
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
