package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

func (a *app) recoverCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "recover",
		Short: "Go on without members that are gone for good",
		Long: `Make the shards that have lost their majority serve again, from whatever copies
survive, from the stores that members have set aside as rolled back or damaged,
and from the other orderings, and say what may be lost. It is also the last step
in restoring a whole swarm from backups.

Every storage member that is missing is declared lost. Should it return, it sets
its store aside and rejoins empty, so first bring back every node that you can,
and run this on one side of a partition only.`,
		Example: `  triplemesh recover
  triplemesh recover --force`,
		Args: noArgs,
	}
	insist := verb.Flags().Bool("force", false, "do not wait until the missing members have been silent for --repair-after")
	asJSON := verb.Flags().Bool("json", false, "print JSON, which also lists each shard")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		if target.joins() {
			return usagef("say which node is to recover the swarm, with --data DIR or --api URL")
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			report, err := c.Recover(verb.Context(), *insist)
			if err != nil {
				return err
			}
			if *asJSON {
				return errors.Join(a.printJSON(report), disagreement(report.Check))
			}
			return errors.Join(a.print("%s", strings.Join(describeRecovery(report), "\n")), disagreement(report.Check))
		})
	}
	return verb
}

func describeRecovery(report status.Recovery) (lines []string) {
	if len(report.Forced) == 0 {
		return append([]string{"no shard has lost its majority"}, describeCheck(report.Check)...)
	}
	for _, peer := range report.Lost {
		lines = append(lines, "declared lost: "+peer)
	}
	for _, s := range report.SetAside {
		line := fmt.Sprintf("took in the set-aside store %s of %s", s.Folder, s.Peer)
		if len(s.Unreadable) > 0 {
			line += ", but for parts of " + strings.Join(s.Unreadable, ", ")
		}
		lines = append(lines, line)
	}
	var orderings []string
	all, empty := map[string]int64{}, map[string]int{}
	for _, s := range report.Forced {
		all[s.Ordering]++
		if all[s.Ordering] == 1 {
			orderings = append(orderings, s.Ordering)
		}
		if !s.Survived {
			empty[s.Ordering]++
		}
	}
	for _, name := range orderings {
		lines = append(lines, fmt.Sprintf("recovered %s of %s, %d of them without a surviving copy", counted(all[name], "shard"), name, empty[name]))
	}
	report.Check.Examples = nil
	check := describeCheck(report.Check)
	lines = append(lines, check[max(0, len(check)-2):]...)
	if len(report.Risks) == 0 {
		lines = append(lines, "nothing that was acknowledged is lost")
	}
	for _, risk := range report.Risks {
		lines = append(lines, "may be lost: "+risk)
	}
	return lines
}
