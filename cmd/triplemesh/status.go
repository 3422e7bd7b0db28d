package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

func (a *app) statusCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "status",
		Short: "Show the swarm's health and members, and whether it has settled",
		Long: `Show the swarm's health and members, and whether it has settled.

The health is ok, degraded (some data has fewer copies than wanted) or unavailable
(some cannot be reached). A swarm has settled when every shard has all the copies
that the members can give it, no queued write is left, and no move is under way or
worth making.`,
		Example: `  triplemesh status
  triplemesh status --wait --nodes 5 --timeout 1m
  triplemesh status --shards --json`,
		Args: noArgs,
	}
	asJSON := verb.Flags().Bool("json", false, "print JSON")
	withShards := verb.Flags().Bool("shards", false, "also list every shard, with its entries and holders")
	wait := verb.Flags().Bool("wait", false, "first wait until the swarm has settled")
	nodes := verb.Flags().Uint("nodes", 0, "with --wait, also wait until `N` members are alive")
	timeout := verb.Flags().Duration("timeout", defaultWait, "give up after this long; 0 never does")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		if a.settings.origins["nodes"] == fromCommandLine && !*wait {
			return usagef("--nodes goes with --wait")
		}
		ctx, cancel := withTimeout(verb.Context(), *timeout)
		defer cancel()
		waiter := a.newWaiter(int(*nodes), target.joins())
		show := func(c *client.Client) (err error) {
			var report statusReport
			if *wait {
				report.Swarm, err = waiter.untilSettled(ctx, c)
			} else {
				report.Swarm, err = c.Status(ctx)
			}
			if err == nil && *withShards {
				report.Shards, err = c.Shards(ctx)
			}
			if err != nil {
				return err
			}
			if *asJSON {
				return a.printJSON(report)
			}
			return a.printStatus(report)
		}
		for {
			// A script may start a node and wait for it in the same breath.
			err := target.use(ctx, show)
			if !*wait || !errors.Is(err, client.ErrNoNode) || !waiter.pause(ctx, "no node answers yet") {
				return err
			}
		}
	}
	return verb
}

type statusReport struct {
	status.Swarm
	Shards []status.Shard `json:"shards,omitzero"`
}

func describeLevel(swarm status.Swarm) string {
	if len(swarm.Lagging) == 0 {
		return fmt.Sprint(swarm.Level)
	}
	return fmt.Sprintf("%d; it rises once these are upgraded: %s", swarm.Level, strings.Join(swarm.Lagging, " "))
}

func (a *app) printStatus(report statusReport) error {
	out := newTable(a.stdout, "peer", report.PeerID)
	for _, addr := range report.Addrs {
		out.add("address", addr)
	}
	settings, access := report.Settings, "private"
	if settings.Open {
		access = "open"
	}
	out.add("swarm", fmt.Sprintf("%s, replicas %d, bucket %d, balance %s, repair after %s",
		access, settings.Replicas, settings.Bucket, settings.Balance, settings.RepairAfter))
	if report.Level > 0 {
		out.add("level", describeLevel(report.Swarm))
	}
	if report.Health != "" {
		out.add("health", string(report.Health)+": "+report.Summary)
	}
	if report.Settled {
		out.add("settled", "yes")
	} else {
		// The health has been said just above.
		why := whyUnsettled(report.Swarm)
		if report.Summary != "" {
			why = strings.Replace(why, report.Summary, "see the health", 1)
		}
		out.add("settled", "no: "+why)
	}
	if report.Refused > 0 {
		out.add("refused", fmt.Sprintf("%d of the queued writes; each is a patch in the data folder's refused/, which says why", report.Refused))
	}
	for _, warning := range report.Warnings {
		out.add("warning", warning)
	}
	if report.BoundMoves > 0 {
		out.add("bound moves", decimal(report.BoundMoves)+" seen since this node started")
	}
	if len(report.SetAside) > 0 {
		out.add("set aside", strings.Join(report.SetAside, ", ")+" in the data folder; UNFIT.json in each says why")
	}
	if r := report.Reasoning; r != nil && r.State != status.ReasoningNone {
		out.add("inferred", describeReasoning(*r))
	}

	out.add()
	heading := []string{"MEMBER", "ALIVE", "ROLE", "LINK", "DHT ENTRIES", "CAN ENTRIES", "SHARDS", "VERSION"}
	if !settings.Open {
		heading = append(heading, "ACCESS")
	}
	named := slices.ContainsFunc(report.Members, func(m status.Member) bool { return m.Name != "" || m.Site != "" })
	if named {
		heading = slices.Insert(heading, 1, "NAME", "SITE")
	}
	out.add(heading...)
	for _, m := range report.Members {
		alive := "no"
		if m.Alive {
			alive = "yes"
		}
		row := []string{m.PeerID, alive, m.Role, m.Link, decimal(m.Entries.DHT), decimal(m.Entries.CAN), decimal(m.Shards.DHT + m.Shards.CAN)}
		row = append(row, cmp.Or(m.Version, "unknown"))
		if !settings.Open {
			row = append(row, m.Access)
		}
		if named {
			row = slices.Insert(row, 1, cmp.Or(m.Name, "-"), cmp.Or(m.Site, "-"))
		}
		if m.Full {
			row = append(row, "(close to its disk limit)")
		}
		out.add(row...)
	}

	if report.Shards != nil {
		out.add()
		out.add("ORDERING", "LABEL", "GENERATION", "ENTRIES", "HOLDERS")
	}
	for _, s := range report.Shards {
		out.add(s.Ordering, s.Label, decimal(s.Generation), decimal(s.Entries), strings.Join(s.Holders, " "))
	}
	return out.flush()
}
