package main

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

func (a *app) checkCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "check",
		Short: "Compare every copy and both indexes, and mend them on request",
		Long: `Have every holder read its copies from disk, and compare them with each other and
the orderings of both indexes with each other. Writes may go on meanwhile.

The exit code is 0 if all agree, 1 if they do not, and 3 if those that could be
read agree but some could not.`,
		Example: `  triplemesh check
  triplemesh check --repair`,
		Args: noArgs,
	}
	mend := verb.Flags().Bool("repair", false, "mend what differs, from other copies or the other orderings")
	asJSON := verb.Flags().Bool("json", false, "print JSON")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		return target.use(verb.Context(), func(c *client.Client) error {
			report, err := c.Check(verb.Context(), *mend)
			if err != nil {
				return err
			}
			if *asJSON {
				return errors.Join(a.printJSON(report), disagreement(report))
			}
			return errors.Join(a.print("%s", strings.Join(describeCheck(report), "\n")), disagreement(report))
		})
	}
	return verb
}

func describeCheck(report status.Check) []string {
	lines := report.Examples
	if more := report.Damaged - len(lines); more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	if m := report.Mending; m != nil && report.Damaged > 0 {
		lines = append(lines, fmt.Sprintf("mended: %d restored, %d removed as deleted, %d lost", m.Restored, m.Removed, m.Lost))
	}
	summary := fmt.Sprintf("checked %s in %d copies of %s", counted(int64(report.Quads), "quad"), report.Copies, counted(int64(report.Shards), "shard"))
	if report.Agree {
		summary += ": all agree"
	}
	return append(lines, summary)
}

// disagreement returns nil if all agree.
func disagreement(report status.Check) error {
	switch {
	case report.Mending == nil && report.Damaged > 0:
		return fmt.Errorf("copies or indexes disagree on %d quads or records; mend them with: triplemesh check --repair", report.Damaged)
	case report.Mending != nil && report.Mending.Left > 0:
		return fmt.Errorf("copies or indexes still disagree on %d quads or records; run this again", report.Mending.Left)
	case !report.Agree:
		return api.Errorf(http.StatusServiceUnavailable, "some copies are out of reach, and were not checked: %s", strings.Join(report.Unread, "; "))
	}
	return nil
}
