package httpapi

import (
	"net/http"
	"slices"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/sparql"
)

// sendWarnings puts those that are new in the response: as headers, or as trailers once it has begun.
func (x *exchange) sendWarnings(warnings *sparql.Warnings) {
	x.warnings = warnings
	name := api.HeaderWarning
	if x.begun {
		name = http.TrailerPrefix + name
	}
	sent := len(x.header()[api.HeaderWarning]) + len(x.header()[http.TrailerPrefix+api.HeaderWarning])
	for _, warning := range warnings.List()[sent-len(x.lagWarnings):] {
		x.header().Add(name, api.EncodeWarning(warning))
	}
}

// allWarnings returns those that have come up so far, whether or not they have been sent.
func (x *exchange) allWarnings() []string { return slices.Concat(x.lagWarnings, x.warnings.List()) }
