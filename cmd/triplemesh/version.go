package main

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  triplemesh version",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return a.print("triplemesh %s", version()) },
	}
}

// version is the module's version, which Go derives from the tag or commit that was built.
func version() string {
	module := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		module = info.Main.Version
	}
	return module + " " + runtime.Version() + " " + runtime.GOOS + "/" + runtime.GOARCH
}
