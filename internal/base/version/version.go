// Package version knows which version of Triplemesh is running.
package version

import (
	"cmp"
	"runtime/debug"
)

const module = "github.com/triplemesh/triplemesh"

// release is set by the linker, if make dist is given a version.
var release string

// String is the release's version, or else the module's, which Go derives from the tag or commit that was built.
// In a program that embeds a node, it is the version of Triplemesh and not of that program.
func String() string { return cmp.Or(release, ofModule(), "(devel)") }

func ofModule() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
		if m.Path == module {
			return cmp.Or(m.Replace, m).Version
		}
	}
	return ""
}
