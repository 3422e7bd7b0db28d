package httpapi

import (
	"strconv"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// startReading is source.NewReading for a response that names its state.
func (x *exchange) startReading(store source.Store) *source.Reading {
	reading := source.NewReading(store)
	x.readAt = reading.At
	return reading
}

func (x *exchange) setCommit(id source.CommitID) {
	if id != 0 {
		x.header().Set(api.HeaderCommit, id.String())
	}
}

// message returns that of the request's commit.
func (x *exchange) message() string { return x.params.Get("message") }

// resultOf describes a write that has been acknowledged.
func resultOf(totals bulk.Totals) api.Result {
	result, done := api.Result{Put: totals.Put, Deleted: totals.Deleted}, totals.Committed
	if done.ID != 0 {
		result.Commit = done.ID.String()
	}
	if done.ID != 0 || totals.Put+totals.Deleted == 0 {
		result.Added, result.Removed = &done.Added, &done.Removed
	}
	return result
}

// setResult repeats a write's commit and counts in the headers, unless those have been sent.
func (x *exchange) setResult(result api.Result) {
	if x.begun {
		return
	}
	if result.Commit != "" {
		x.header().Set(api.HeaderCommit, result.Commit)
	}
	if result.Added != nil && result.Removed != nil {
		x.header().Set(api.HeaderAdded, strconv.FormatInt(*result.Added, 10))
		x.header().Set(api.HeaderRemoved, strconv.FormatInt(*result.Removed, 10))
	}
}
