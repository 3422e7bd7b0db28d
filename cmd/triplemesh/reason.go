package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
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

// reasonFlags are those of the verb reason.
type reasonFlags struct {
	client.Run
	own                          operationFlags
	clears, cancels, why, asJSON bool
	// unfollows is --follow=false.
	unfollows bool
}

func (a *app) reasonCommand() *cobra.Command {
	var f reasonFlags
	verb := &cobra.Command{
		Use:   "reason [--why S P O]",
		Short: "Compute and store what follows from the data",
		Long: `Have the swarm compute all that follows from the quads of all its graphs. With
--inferred, query, get and subscribe see the conclusions in the default graph.

Run it again after the data changes, or add --follow once: the swarm then keeps
the conclusions right after every commit. An interrupt cancels the run. If the
node dies instead, the others carry on.

Rules of your own are SPARQL, parted by semicolons:
  PREFIX ex: <https://example.org/>
  INSERT { ?x ex:uncle ?z } WHERE { ?x ex:parent ?y . ?y ex:brother ?z }`,
		Example: `  triplemesh reason --rules owl --follow
  triplemesh query --inferred 'SELECT ?x { ?x a foaf:Agent }'
  triplemesh reason --why https://example.org/ada a foaf:Agent
  triplemesh reason --rules-file family.ru
  triplemesh reason --clear`,
		Args: func(verb *cobra.Command, args []string) error {
			if !f.why {
				return noArgs(verb, args)
			} else if len(args) != 3 {
				return errors.New("--why takes a triple, S P O, but got " + counted(int64(len(args)), "argument"))
			}
			return nil
		},
	}
	f.Rules, f.Routing = rules.Names[0], route.Names[0]
	flags := verb.Flags()
	addChoice(verb, &f.Rules, "rules", "the rules to apply", append(slices.Clip(rules.Names), rules.None)...)
	flags.StringVar(&f.own.file, "rules-file", "", "also apply the rules in this `FILE`, or with - in stdin")
	addChoice(verb, &f.Routing, "routing", "how nodes swap triples; the result is the same", route.Names...)
	flags.StringArrayVar(&f.Graphs, "graph", nil, "reason over this `GRAPH` alone, so that those who may read it see the conclusions")
	flags.BoolVar(&f.Follow, "follow", false, "keep the conclusions right after every commit; --follow=false ends that")
	flags.BoolVar(&f.why, "why", false, "print a derivation of the triple S P O instead")
	flags.BoolVar(&f.clears, "clear", false, "remove the inferred triples instead")
	flags.BoolVar(&f.cancels, "cancel", false, "stop the run under way, and keep what it has found")
	flags.BoolVar(&f.asJSON, "json", false, "also print the run's figures, or print the derivation, as JSON")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		if err := a.settleReasonFlags(&f); err != nil {
			return err
		}
		if f.why {
			return a.printDerivation(verb.Context(), target, args, f.asJSON)
		}
		return target.use(verb.Context(), func(c *client.Client) error { return a.reason(verb.Context(), c, &f) })
	}
	return verb
}

// settleReasonFlags refuses those that do not go together, and reads the user's rules.
func (a *app) settleReasonFlags(f *reasonFlags) (err error) {
	typed := func(name string) bool { return a.settings.origins[name] == fromCommandLine }
	f.unfollows = typed("follow") && !f.Follow
	jobs := slices.DeleteFunc([]bool{f.clears, f.cancels, f.why, typed("follow")}, func(given bool) bool { return !given })
	switch {
	case f.clears && f.cancels:
		return usagef("give --clear or --cancel, not both")
	case len(jobs) > 1:
		return usagef("give only one of --follow, --why, --clear and --cancel")
	case (f.why || f.unfollows) && slices.ContainsFunc([]string{"rules", "rules-file", "routing", "graph"}, typed):
		return usagef("--why and --follow=false start no run, so they take no rules, routing or graph")
	}
	// The environment or config.toml may have a graph that is meant for put.
	if !typed("graph") {
		f.Graphs = nil
	}
	f.Graphs = a.expandGraphs(f.Graphs)
	if _, given := a.settings.origins["rules"]; !given && f.Follow {
		f.Rules = ""
	}
	if f.own.file != "" {
		f.OwnRules, err = f.own.readFile()
	}
	return err
}

func (a *app) reason(ctx context.Context, c *client.Client, f *reasonFlags) (err error) {
	var report status.Reasoning
	switch {
	case f.cancels:
		report, err = c.CancelReasoning(ctx)
	case f.unfollows:
		report, err = c.Unfollow(ctx)
	case f.clears:
		report, err = c.ClearInferred(ctx)
	default:
		report, err = c.Reason(ctx, f.Run)
		err = f.own.locate(err)
	}
	if !f.cancels && !f.unfollows && (err == nil || ctx.Err() != nil) {
		report, err = a.followRun(ctx, c, report)
	}
	if err != nil {
		return err
	}
	a.sayOutcome(report, f)
	if f.asJSON {
		return a.printJSON(report)
	}
	return nil
}

func (a *app) printDerivation(ctx context.Context, target *target, args []string, asJSON bool) error {
	triple, err := a.parsePattern(args)
	if err != nil {
		return err
	}
	return target.use(ctx, func(c *client.Client) error {
		steps, err := c.Why(ctx, triple)
		if err != nil {
			return err
		}
		if asJSON {
			return a.printJSON(steps)
		}
		for i, step := range steps {
			reason := "asserted"
			if step.Rule != "" {
				reason = fmt.Sprintf("by %s, from %s", step.Rule, strings.ReplaceAll(strings.Trim(fmt.Sprint(step.Premises), "[]"), " ", ", "))
			}
			if err := a.print("%s %s %s . # %d: %s", step.Subject, step.Predicate, step.Object, i+1, reason); err != nil {
				return err
			}
		}
		return nil
	})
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

// rulesOf names those of a run.
func rulesOf(r status.Reasoning) string {
	switch {
	case r.OwnRules == "":
		return r.Rules
	case r.Rules == rules.None:
		return "your own rules"
	default:
		return r.Rules + " and your own rules"
	}
}

func (a *app) sayOutcome(r status.Reasoning, f *reasonFlags) {
	switch {
	case f.cancels:
		a.say("no run is under way; inferred triples: %s", describeReasoning(r))
	case f.unfollows:
		a.say("commits are no longer followed; inferred triples: %s", describeReasoning(r))
	case r.State == status.ReasoningCleared:
		a.say("removed %s", counted(int64(r.Removed), "inferred triple"))
	default:
		a.say("the closure under %s is complete: %s (%d stored, %d removed) in %.1f s on %s",
			rulesOf(r), counted(int64(r.Inferred), "inferred triple"), r.Stored, r.Removed, r.Seconds, counted(int64(r.Nodes), "node"))
		if r.Inferred == 0 && len(r.Graphs) > 0 {
			a.say("warning: nothing follows from %s; are the data and its schema both there?", strings.Join(r.Graphs, ", "))
		}
		if r.Following {
			a.say("the swarm keeps it after every commit; `triplemesh reason --follow=false` ends that")
		} else if !r.UpToDate {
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
	case r.Following && r.UpToDate:
		return fmt.Sprintf("%s under %s, following every commit, up to date", triples, rulesOf(r))
	case r.Following:
		return fmt.Sprintf("%s under %s, following every commit, catching up", triples, rulesOf(r))
	case r.UpToDate:
		return fmt.Sprintf("%s under %s, up to date", triples, rulesOf(r))
	case r.OwnRules != "" || len(r.Graphs) > 0:
		return fmt.Sprintf("%s under %s, out of date: run `triplemesh reason` as before", triples, rulesOf(r))
	default:
		return fmt.Sprintf("%s under %s, out of date: run `triplemesh reason --rules %[2]s`", triples, r.Rules)
	}
}
