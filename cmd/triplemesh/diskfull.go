package main

import (
	"fmt"
	"os"
)

// exitOnFullDisk stops as a crash would, which loses nothing that was
// acknowledged. A clean stop would wait for the store, which cannot finish.
func exitOnFullDisk(dir string) func() {
	return func() {
		fmt.Fprintf(os.Stderr, "triplemesh: the disk that holds %s is full, so the node stops. Every acknowledged write is safe.\n"+
			"Free some space, then start it again with: triplemesh node --data %s\n", dir, shellWord(dir))
		os.Exit(exitFailed)
	}
}
