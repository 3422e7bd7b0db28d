package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/spf13/cobra"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason/route"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
)

const (
	runPollPause = 150 * time.Millisecond
	// cancelTime bounds the cancelling of a run after an interrupt.
	cancelTime = 30 * time.Second
)

func (a *app) reasonCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "reason",
		Short: "Compute and store what follows from the data",
		Long: `Have the swarm compute all that follows from the quads of all its graphs. With
--inferred, query, get and subscribe see the conclusions in the default graph,
from the moment that each is found.

Run it again after the data changes; status tells when that is due. An interrupt
cancels the run. If the node dies instead, the others carry on.`,
		Example: `  triplemesh reason --rules owl
  triplemesh query --inferred 'SELECT ?x { ?x a foaf:Agent }'
  triplemesh reason --clear`,
		Args: noArgs,
	}
	ruleset, routing := rules.Names[0], route.Names[0]
	addChoice(verb, &ruleset, "rules", "the rules to apply", rules.Names...)
	addChoice(verb, &routing, "routing", "how nodes swap triples; the result is the same", route.Names...)
	graphs := verb.Flags().StringArray("graph", nil, "reason over this `GRAPH` alone, so that those who may read it see the conclusions")
	clears := verb.Flags().Bool("clear", false, "remove the inferred triples instead")
	cancels := verb.Flags().Bool("cancel", false, "stop the run under way, and keep what it has found")
	asJSON := verb.Flags().Bool("json", false, "also print the run's figures as JSON")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		if *clears && *cancels {
			return usagef("give --clear or --cancel, not both")
		}
		// The environment or config.toml may have a graph that is meant for put.
		if a.settings.origins["graph"] != fromCommandLine {
			*graphs = nil
		}
		ctx := verb.Context()
		return target.use(ctx, func(c *client.Client) (err error) {
			var report status.Reasoning
			switch {
			case *cancels:
				report, err = c.CancelReasoning(ctx)
			case *clears:
				report, err = c.ClearInferred(ctx)
			default:
				report, err = c.Reason(ctx, ruleset, routing, a.expandGraphs(*graphs))
			}
			if !*cancels && (err == nil || ctx.Err() != nil) {
				report, err = a.followRun(ctx, c, report)
			}
			if err != nil {
				return err
			}
			a.sayOutcome(report, *cancels)
			if *asJSON {
				return a.printJSON(report)
			}
			return nil
		})
	}
	return verb
}

// followRun shows a run until it ends, and fails unless it is complete. It cancels the run if ctx ends.
func (a *app) followRun(ctx context.Context, c *client.Client, report status.Reasoning) (_ status.Reasoning, err error) {
	meter := a.startMeter()
	defer meter.stop()
	for trouble := ""; report.State == status.ReasoningRunning && err == nil; report, err = c.Reasoning(ctx) {
		if report.Error != trouble && report.Error != "" {
			a.say("trying again after a failure: %s", report.Error)
		}
		trouble = report.Error
		meter.show(phaseOf(report), int64(report.Inferred), 0, decor.Any(func(s decor.Statistics) string {
			return counted(s.Current, "inferred triple")
		}))
		select {
		case <-ctx.Done():
		case <-time.After(runPollPause):
		}
	}
	if ctx.Err() != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cancelTime)
		defer cancel()
		report, err = c.CancelReasoning(ctx)
	}
	if errors.Is(err, client.ErrNoNode) {
		// It answered a moment ago, so this is a broken connection like any other.
		err = api.Errorf(http.StatusServiceUnavailable, "the node has stopped")
	}
	switch {
	case err != nil:
		return report, fmt.Errorf("%w\nThe run goes on in the swarm. The same command follows it, at any node", err)
	case report.State == status.ReasoningCancelled, report.State == status.ReasoningFailed:
		return report, errors.New(describeReasoning(report))
	default:
		return report, nil
	}
}

func phaseOf(r status.Reasoning) string {
	if r.Phase == "closing" {
		return fmt.Sprintf("closing, round %d", r.Rounds+1)
	}
	return r.Phase
}

func (a *app) sayOutcome(r status.Reasoning, cancelling bool) {
	switch {
	case cancelling:
		a.say("no run is under way; inferred triples: %s", describeReasoning(r))
	case r.State == status.ReasoningCleared:
		a.say("removed %s", counted(int64(r.Removed), "inferred triple"))
	default:
		a.say("the closure under %s is complete: %s (%d stored, %d removed) in %.1f s on %s",
			r.Rules, counted(int64(r.Inferred), "inferred triple"), r.Stored, r.Removed, r.Seconds, counted(int64(r.Nodes), "node"))
		if !r.UpToDate {
			a.say("warning: the data has changed since the run began; run it again to catch up")
		}
	}
}

// describeReasoning is the line that status shows.
func describeReasoning(r status.Reasoning) string {
	triples := counted(int64(r.Inferred), "triple")
	switch {
	case r.State == status.ReasoningRunning:
		return fmt.Sprintf("%s so far; a run is under way (%s)", triples, phaseOf(r))
	case r.State == status.ReasoningCancelled:
		return "the run was cancelled, and leaves " + triples
	case r.State == status.ReasoningFailed:
		return fmt.Sprintf("the run failed, and leaves %s: %s", triples, r.Error)
	case r.State != status.ReasoningComplete:
		return "none"
	case r.UpToDate:
		return fmt.Sprintf("%s under %s, up to date", triples, r.Rules)
	default:
		return fmt.Sprintf("%s under %s, out of date: run `triplemesh reason --rules %[2]s`", triples, r.Rules)
	}
}
