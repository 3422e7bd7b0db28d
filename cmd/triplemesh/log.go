package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
)

// authorWidth is how much of the end of a peer ID a line of the log shows.
const authorWidth = 8

func (a *app) logCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "log [S P O [G]]",
		Short: "List the commits, the newest first",
		Long: `List the commits that the history still has, the newest first. With a pattern,
list only those that added or removed a match. The counts are those of the
whole commit, and the author is the peer that made it, with the name of its token.

` + termsHelp,
		Example: `  triplemesh log --limit 10
  triplemesh log https://example.org/ada _ _ --since 2d`,
		Args: patternArgs(true),
	}
	var since string
	verb.Flags().Var(moment{&since}, "since", "list only what came after a commit, a time in RFC 3339, or an age such as 2h")
	limit := verb.Flags().Uint32("limit", 0, "stop after `N` commits")
	asJSON := verb.Flags().Bool("json", false, "print JSON")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		pattern, err := a.parsePattern(args)
		if err != nil {
			return err
		}
		var most *int64
		if verb.Flags().Changed("limit") {
			most = new(int64(*limit))
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			answer, err := c.Log(verb.Context(), pattern, since, most)
			if err != nil {
				return err
			}
			if *asJSON {
				return a.printAnswer(answer)
			}
			defer answer.Close()
			return a.printLog(answer)
		})
	}
	return verb
}

// printLog uses fixed columns, since a log may be too long to align.
func (a *app) printLog(array io.Reader) error {
	const columns = "%-16v  %-20v  %-*v  %8v  %8v  %v"
	items, out := json.NewDecoder(array), bufio.NewWriter(a.stdout)
	_, err := items.Token()
	listed := false
	for ; err == nil && items.More(); listed = true {
		var c api.Commit
		if err := items.Decode(&c); err != nil {
			return cmp.Or(out.Flush(), err)
		}
		if !listed {
			fmt.Fprintf(out, columns+"\n", "commit", "time", authorWidth, "author", "added", "removed", "message")
		}
		line := fmt.Sprintf(columns, c.Commit, c.Time.Format(time.RFC3339), authorWidth, shortAuthor(c.Author),
			c.Added, c.Removed, strings.Join(strings.Fields(c.Message), " "))
		_, err = fmt.Fprintln(out, strings.TrimSpace(defuse(line)))
	}
	if err == nil {
		_, err = items.Token()
	}
	if err == nil && !listed {
		a.say("the history has no such commit; `triplemesh settings history` says for how long commits are kept")
	}
	return cmp.Or(out.Flush(), err)
}

// shortAuthor keeps the end of the peer ID, and all of the token's name.
func shortAuthor(author string) string {
	peer, _, _ := strings.Cut(author, "/")
	return author[max(0, len(peer)-authorWidth):]
}
