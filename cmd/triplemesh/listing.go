package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

// listing is a verb that prints what a node lists, as a table or as JSON.
type listing[T any] struct {
	fetch func(*client.Client, context.Context) ([]T, error)
	// none is said in place of an empty table.
	none    string
	heading []string
	row     func(T) []string
	// after, unless nil, prints more below the table.
	after func([]T) error
}

// addTo gives a verb its flags and its work, and returns it.
func (l listing[T]) addTo(a *app, verb *cobra.Command) *cobra.Command {
	asJSON := verb.Flags().Bool("json", false, "print JSON")
	target := a.addTargetFlags(verb)
	verb.RunE = func(verb *cobra.Command, _ []string) error {
		return target.use(verb.Context(), func(c *client.Client) error {
			list, err := l.fetch(c, verb.Context())
			switch {
			case err != nil:
				return err
			case *asJSON:
				return a.printJSON(list)
			case len(list) == 0:
				a.say("%s", l.none)
				return nil
			}
			table := newTable(a.stdout, l.heading...)
			for _, item := range list {
				table.add(l.row(item)...)
			}
			if err := table.flush(); err != nil || l.after == nil {
				return err
			}
			return l.after(list)
		})
	}
	return verb
}
