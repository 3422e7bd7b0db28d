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

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/client"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	firstReconnectPause = 100 * time.Millisecond
	lastReconnectPause  = 3 * time.Second
	acknowledgeTimeout  = 30 * time.Second
)

var namesGraphs = regexp.MustCompile(`(?i)\b(GRAPH|FROM)\b`)

func (a *app) subscribeCommand() *cobra.Command {
	s := &subscriber{app: a}
	verb := &cobra.Command{
		Use:   "subscribe S P O [G]\n  triplemesh subscribe --query TEXT | --file FILE",
		Short: "Print matches as they come and go",
		Long: `Print the matches of a pattern or a query as they happen anywhere in the swarm.

A pattern prints the quads that are added and removed, as RDF Patch rows. With no
G, it watches every graph.

A query is a SPARQL SELECT over triple patterns, GRAPH and FILTER. With --match
event, a solution lies within one event: one graph's quads in one write. With
--match chain, any writes may complete it, and a delete that breaks it is
reported. The default graph is the unnamed one, so to hear published events use
GRAPH or --union.

A named subscription outlives this command, which reconnects by itself, and the
same command resumes it at any node.

` + termsHelp,
		Example: `  triplemesh subscribe _ a foaf:Person
  triplemesh subscribe _ schema:price _ --name prices --json
  triplemesh subscribe --query 'SELECT * { GRAPH ?g { ?s schema:price ?p FILTER(?p < 10) } }'
  triplemesh subscribe --file friends.rq --match chain --initial`,
		Args: func(verb *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			return patternArgs(false)(verb, args)
		},
	}
	var query operationFlags
	var match, notify string
	flags := verb.Flags()
	flags.StringVar(&query.Text, "query", "", "subscribe to this SPARQL `TEXT`")
	flags.StringVar(&query.file, "file", "", "read the query from this `FILE`, or with - from stdin")
	flags.StringVar(&query.Base, "base", "", "resolve the query's relative IRIs against this `IRI`")
	flags.BoolVar(&query.Union, "union", false, "treat all graphs as the default one")
	addInferredFlag(verb, &s.interest.Inferred)
	addChoice(verb, &match, "match", "where a solution's quads come from (default event)", "event", "chain")
	addChoice(verb, &notify, "notify", "what a notification carries (default bindings, or a pattern's quad)", "signal", "bindings", "event")
	flags.BoolVar(&s.interest.Initial, "initial", false, "with --match chain, first give the solutions that already hold")
	flags.StringVar(&s.name, "name", "", "keep the subscription under this `NAME` until it is unsubscribed")
	flags.BoolVar(&s.json, "json", false, "print one JSON object a line")
	flags.Uint64Var(&s.limit, "limit", 0, "exit after `N` notifications")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		s.interest.Match, s.interest.Notify = source.Match(match), source.Notify(notify)
		if err := s.readInterest(&query, args); err != nil {
			return err
		}
		s.limited = verb.Flags().Changed("limit")
		return query.locate(s.run(verb.Context(), target))
	}
	return verb
}

func (s *subscriber) readInterest(query *operationFlags, args []string) (err error) {
	switch queried := query.Text != "" || query.file != ""; {
	case len(args) == 0 && !queried:
		return usagef("give a pattern S P O [G], or --query TEXT, or --file FILE")
	case len(args) > 0 && queried:
		return usagef("give a pattern or a query, not both")
	case s.interest.Initial && s.interest.Match != source.MatchChain:
		return usagef("--initial needs --match chain")
	case len(args) > 0:
		if s.interest.Pattern, err = s.parsePattern(args); query.Union && s.interest.Pattern.G == rdf.DefaultGraph {
			s.interest.Pattern.G = ""
		}
		return err
	case query.Text != "":
		args = []string{query.Text}
	}
	operation, err := s.readOperation(query, args)
	if err == nil && operation.Text == "" {
		return usagef("the query is empty")
	}
	i := &s.interest
	i.Query, i.Base, i.Union, i.Prefixes = operation.Text, operation.Base, operation.Union, operation.Prefixes
	return err
}

type subscriber struct {
	*app
	name     string
	interest source.Interest
	json     bool
	limit    uint64
	limited  bool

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
	feed, err := c.Subscribe(ctx, s.name, s.interest, s.lastSeq)
	if err != nil {
		return err
	}
	defer feed.Close()
	if s.inForce {
		s.say("resumed %s", feed.Name)
	} else {
		s.say("subscribed %s", feed.Name)
		if i := s.interest; i.Query != "" && !i.Union && i.Match != source.MatchChain && !namesGraphs.MatchString(i.Query) {
			s.say("hint: the default graph is the unnamed graph; add --union or use GRAPH to hear published events too")
		}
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
		if err := appendRows(&lines, notification); err != nil {
			return err
		}
	}
	if _, err := lines.WriteTo(s.stdout); err != nil {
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
