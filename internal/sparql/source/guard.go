package source

import "github.com/triplemesh/triplemesh/rdf"

// Guard is a Store that takes writes to some graphs only.
type Guard interface {
	// CheckWrite returns the refusal that a quad in the graph would meet, or nil.
	CheckWrite(graph rdf.Term) error
}

// CheckWrite refuses a write that names a graph which it may not change. Without it, a write
// such as clearing a hidden graph would find no quads, and seem to succeed.
func CheckWrite(store Store, graphs ...rdf.Term) error {
	guard, guarded := store.(Guard)
	for i := 0; guarded && i < len(graphs); i++ {
		if err := guard.CheckWrite(graphs[i]); err != nil {
			return err
		}
	}
	return nil
}
