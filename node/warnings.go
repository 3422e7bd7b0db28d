package node

import (
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql"
)

// Warnings collects what is legal in SPARQL text but unlikely to be meant, such as a malformed regular
// expression, which matches nothing. Give each request a new one. The zero value is ready to use.
type Warnings struct{ collected sparql.Warnings }

// List returns the warnings so far. Those about the text are there when the call
// that took it returns. Those about the data come as a Result is read.
func (w *Warnings) List() []string { return w.collected.List() }

// engineOptions has warnings that the caller does not collect go to the node's log.
func (n *Node) engineOptions(options QueryOptions) sparql.Options {
	warnings := &sparql.Warnings{Each: func(warning string) { n.config.Logger.Warn("SPARQL: " + warning) }}
	if options.Warnings != nil {
		warnings = &options.Warnings.collected
	}
	return sparql.Options{Base: options.Base, Union: options.Union, Inferred: options.Inferred, Prefixes: rdfio.CommonPrefixes(), Warnings: warnings, Message: options.Message}
}
