package main

import (
	"runtime"

	"github.com/spf13/cobra"

	program "github.com/triplemesh/triplemesh/internal/base/version"
)

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  triplemesh version",
		Args:    noArgs,
		RunE:    func(*cobra.Command, []string) error { return a.print("triplemesh %s", version()) },
	}
}

func version() string {
	return program.String() + " " + runtime.Version() + " " + runtime.GOOS + "/" + runtime.GOARCH
}
