package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
)

const (
	// liveCommits is how many each live query takes in on each size.
	liveCommits = 400
	// liveGrowth bounds the CPU time of a commit on more copies against that on fewer.
	liveGrowth = 2

	livePrefixes = `PREFIX skos: <http://www.w3.org/2004/02/skos/core#> PREFIX foaf: <http://xmlns.com/foaf/0.1/> `
	// liveSubject is added by one commit and removed by the next, which changes the answers of all the queries.
	liveSubject = `<https://example.org/live/%d> a foaf:Person ; skos:prefLabel "\uFFFD" ; skos:definition "new"`
)

var liveQueries = []query{
	{name: "COUNT by class", text: `SELECT ?class (COUNT(*) AS ?n) { ?s a ?class } GROUP BY ?class`},
	{name: "MAX of labels by subject", text: `SELECT ?s (MAX(STR(?label)) AS ?last) { ?s a foaf:Person ; skos:prefLabel ?label } GROUP BY ?s`},
	{name: "OPTIONAL", text: `SELECT * { ?s a foaf:Person OPTIONAL { ?s skos:definition ?text } }`},
	{name: "COUNT by predicate", text: `SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?p`},
	{name: "MAX of labels by class", text: `SELECT ?class (MAX(STR(?label)) AS ?last) { ?s a ?class ; skos:prefLabel ?label } GROUP BY ?class`},
}

// liveQueries compares what a commit costs a node that keeps one live query, on two sizes of the mixed data.
func (b *bench) liveQueries(ctx context.Context) error {
	sizes := [2]int{b.targetCopies(), b.copies[0]}
	if sizes[0] == sizes[1] {
		b.unmeasured("live queries on more data", "-copies has only one size")
		return nil
	}
	var swarms [2]swarm
	for i, copies := range sizes {
		s, _, err := b.loadedSwarm(ctx, b.copiedData(copies), 1)
		if err != nil {
			return err
		}
		defer s.stop()
		swarms[i] = s
	}
	for _, q := range liveQueries {
		if !b.picks(q) {
			continue
		}
		var cpu times
		for side, s := range swarms {
			used, err := s.followCommits(ctx, q)
			if err != nil {
				return fmt.Errorf("%s on %s: %w", q.name, nameCopies(sizes[side]), err)
			}
			cpu[side] = used
		}
		b.raced++
		b.ratioAtMost(fmt.Sprintf("live %s, CPU time of a commit on %s against %s", q.name, nameCopies(sizes[0]), nameCopies(sizes[1])), cpu, "ms", liveGrowth)
	}
	return nil
}

// followCommits returns the node's CPU time for each commit, in ms. It leaves the data as it was.
func (s swarm) followCommits(ctx context.Context, q query) (float64, error) {
	n := s[0]
	if _, err := n.run(ctx, "subscribe", "--name", "live", "--limit", "0", "--match", "chain", "--query", livePrefixes+q.text); err != nil {
		return 0, err
	}
	if err := s.rest(ctx); err != nil {
		return 0, err
	}
	before, err := s.cpu()
	for i := 0; i < liveCommits && err == nil; i++ {
		update := fmt.Sprintf("%s %s DATA { "+liveSubject+" }", livePrefixes, [...]string{"INSERT", "DELETE"}[i%2], i/2)
		err = exchange(ctx, n.api+"/sparql", "application/json", "application/sparql-update", update, io.Discard)
	}
	if err != nil {
		return 0, err
	}
	after, err := s.cpu()
	if err == nil {
		err = n.expectUnread(ctx, liveCommits)
	}
	if err == nil {
		_, err = n.run(ctx, "unsubscribe", "live")
	}
	return milliseconds(after-before) / liveCommits, err
}

// expectUnread checks that the node's only subscription has at least so many notifications.
func (n *node) expectUnread(ctx context.Context, least int) error {
	printed, err := n.run(ctx, "subscriptions", "--json")
	if err != nil {
		return err
	}
	var list []struct{ Unacknowledged int }
	if err := json.Unmarshal(printed, &list); err != nil || len(list) != 1 || list[0].Unacknowledged < least {
		return fmt.Errorf("after %d commits the subscriptions are %s", least, printed)
	}
	return nil
}
