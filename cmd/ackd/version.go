package main

import (
	"cmp"
	"runtime/debug"
)

// release is set by the linker, for a package that is given its version.
var release string

// version returns the release, or else what Go recorded of the checkout: its tag,
// or the time and hash of its commit.
func version() string {
	recorded := ""
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "(devel)" {
		recorded = info.Main.Version
	}
	return cmp.Or(release, recorded, "v0.0.0-unknown")
}
