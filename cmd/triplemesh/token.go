package main

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/rights/book"
)

func (a *app) tokenCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "token",
		Short: "Make, list and revoke the tokens of applications",
		Long: `A token lets an application use the HTTP API of any node of the swarm, within its
rights and until it expires. It cannot administer a node.`,
		Example: `  triplemesh token create catalogue --write 'https://museum.example/*'
  triplemesh token list
  triplemesh token revoke catalogue`,
		Args: noArgs,
		RunE: func(*cobra.Command, []string) error {
			return usagef("say what to do: token create, token list or token revoke")
		},
	}
	verb.AddCommand(a.createTokenCommand(), a.listTokensCommand(), a.revokeTokenCommand())
	return verb
}

func (a *app) createTokenCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "create NAME",
		Short: "Make a token for an application",
		Long: `Print a new token, which cannot be shown again: the swarm keeps only its hash.
It cannot have more rights than the node that makes it. With neither --read nor
--write, it may read what that node may.

` + graphsHelp,
		Example: `  triplemesh token create catalogue --read '*' --write 'https://museum.example/*'
  triplemesh token create visitor --read https://museum.example/public --expires 7d`,
		Args: cobra.ExactArgs(1),
	}
	granted := addRightsFlags(verb)
	life := longDuration(api.DefaultTokenLife)
	verb.Flags().Var(&life, "expires", "let it work for this long, such as 12h or 365d")
	target := a.addTargetFlags(verb)
	verb.RunE = func(verb *cobra.Command, args []string) error {
		if life <= 0 {
			return usagef("--expires must be more than 0")
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			token, err := c.CreateToken(verb.Context(), args[0], a.expandRights(*granted), time.Duration(life))
			if err != nil {
				return err
			}
			a.say("the token %s may %s until %s", token.Name, describeRights(token.Rights), token.Expires.Format(time.RFC3339))
			return a.print("%s", token.Text)
		})
	}
	return verb
}

func (a *app) listTokensCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:     "list",
		Short:   "List the tokens of applications",
		Long:    `List the tokens that the node has made, or all of them if it has all rights.`,
		Example: `  triplemesh token list --json`,
		Args:    noArgs,
	}
	asJSON := verb.Flags().Bool("json", false, "print JSON")
	target := a.addTargetFlags(verb)
	verb.RunE = func(verb *cobra.Command, _ []string) error {
		return target.use(verb.Context(), func(c *client.Client) error {
			tokens, err := c.Tokens(verb.Context())
			if err != nil {
				return err
			}
			if *asJSON {
				return a.printJSON(tokens)
			}
			out := newTable(a.stdout, "NAME", "STATE", "EXPIRES", "READ", "WRITE", "ISSUER")
			for _, t := range tokens {
				out.add(t.Name, t.State, t.Expires.Format(time.RFC3339), listGraphs(t.Read), listGraphs(t.Write), t.Issuer)
			}
			return out.flush()
		})
	}
	return verb
}

func (a *app) revokeTokenCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "revoke NAME",
		Short: "Revoke the token of an application",
		Long: `Return once no write can commit by the token. Within seconds, every node in reach
refuses it and ends its open requests.`,
		Example: `  triplemesh token revoke catalogue`,
		Args:    cobra.ExactArgs(1),
	}
	target := a.addTargetFlags(verb)
	verb.RunE = func(verb *cobra.Command, args []string) error {
		if strings.HasPrefix(args[0], book.TokenPrefix) {
			return usagef("give the token's name, not its text; `triplemesh rights --token TEXT` shows the name")
		}
		return target.use(verb.Context(), func(c *client.Client) error {
			if err := c.RevokeToken(verb.Context(), args[0]); err != nil {
				return err
			}
			a.say("revoked the token %s", args[0])
			return nil
		})
	}
	return verb
}
