package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
)

func (a *app) settingsCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "settings [NAME [VALUE]]",
		Short: "Show the swarm's settings, or change one",
		Long: `Show the swarm's settings. An admin can change each while the swarm runs. Data
then moves in the background, and status --wait returns when it has.

  replicas       the copies of each shard, from 1 to 15
  bucket         the entries above which a shard splits
  balance        the policy that evens out the load, or off
  repair-after   how long a holder may be gone before it is replaced, such as 5m
  history        how long earlier states are kept, such as 12h, 30d or 0;
                 lowering it gives up what is older for good, and frees the disk
  text-index     on or off; it makes searches for words fast
  spatial-index  on or off; it makes searches for geometries fast
  text-query     words, or whole for text:query to match all of a string`,
		Example: `  triplemesh settings
  triplemesh settings replicas 5
  triplemesh settings history 30d`,
		Args: cobra.MaximumNArgs(2),
	}
	asJSON := verb.Flags().Bool("json", false, "print JSON")
	target := a.addTargetFlags(verb)

	verb.RunE = func(verb *cobra.Command, args []string) error {
		return target.use(verb.Context(), func(c *client.Client) error {
			settings, err := askForSettings(verb.Context(), c, args)
			switch {
			case err != nil:
				return err
			case *asJSON:
				return a.printJSON(settings)
			case len(args) == 1:
				return a.print("%s", settings[0].Value)
			case len(args) == 2:
				a.say("%s is now %s", settings[0].Name, settings[0].Value)
				return nil
			}
			list := newTable(a.stdout, "setting", "value")
			for _, s := range settings {
				list.add(s.Name, s.Value)
			}
			return list.flush()
		})
	}
	return verb
}

// askForSettings returns all of them, or the one that the arguments name or change.
func askForSettings(ctx context.Context, c *client.Client, args []string) ([]api.Setting, error) {
	if len(args) == 2 {
		changed, err := c.ChangeSetting(ctx, args[0], args[1])
		return []api.Setting{changed}, err
	}
	all, err := c.Settings(ctx)
	if err != nil || len(args) == 0 {
		return all, err
	}
	at := slices.IndexFunc(all, func(s api.Setting) bool { return s.Name == args[0] })
	if at < 0 {
		return nil, usagef("there is no setting %q; `triplemesh settings` lists them", args[0])
	}
	return all[at : at+1], nil
}
