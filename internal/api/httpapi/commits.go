package httpapi

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

var errWriteInThePast = malformed("as-of is for reads; a write always changes the present state")

// asOf is empty unless the request asks for an earlier state.
func (x *exchange) asOf() string { return x.params.Get("as-of") }

// stateReaders are the routes whose reads go through readStore.
var stateReaders = []string{api.PathSPARQL, api.PathStore, api.PathQuads, api.PathCount, api.PathSearch, api.PathValidate}

// checkChoiceOfState refuses a request for another state than its route can give, whose answer would pass for the one that was wanted.
func (x *exchange) checkChoiceOfState(needs access) error {
	route := strings.TrimRight(x.request.Pattern, "/{$}")
	switch {
	case needs == write && x.asOf() != "":
		return errWriteInThePast
	case slices.Contains(stateReaders, route):
		return nil
	case x.asOf() != "":
		return malformed("this route takes no as-of; that is for %s", strings.Join(stateReaders, ", "))
	}
	inferred, catchUp, _ := x.wantsInferred() // a route that reads these reports a malformed one
	switch {
	case inferred && isOfHistory(route):
		return malformed("commits hold no inferred triples, so this route takes neither inferred nor catch-up")
	case catchUp:
		return malformed("this route takes no catch-up; that is for %s", strings.Join(stateReaders, ", "))
	}
	return nil
}

// readStore returns what a request reads: present, or the state that as-of or stale asks for. warn is as in staleStore.
func (s *Server) readStore(x *exchange, present source.Store) (store source.Store, warn func(), err error) {
	store, warn, err = s.staleStore(x)
	isPresent := store == nil && x.asOf() == ""
	switch {
	case err != nil:
		return nil, nil, err
	case store != nil && x.asOf() != "":
		return nil, nil, malformed("a stale read sees no one commit, so stale and as-of do not go together")
	case store == nil:
		store, err = s.storeAsOf(x, present)
	}
	if err == nil {
		store, err = s.withInferred(x, store, isPresent)
	}
	return store, warn, err
}

// storeAsOf returns present, unless the request asks for an earlier state.
func (s *Server) storeAsOf(x *exchange, present source.Store) (source.Store, error) {
	if x.asOf() == "" {
		return present, nil
	}
	if s.config.AsOf == nil {
		return nil, fmt.Errorf("as-of: %w", errors.ErrUnsupported)
	}
	via, err := x.via()
	if err != nil {
		return nil, err
	}
	return s.config.AsOf(x.ctx, via, x.moment("as-of"))
}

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
