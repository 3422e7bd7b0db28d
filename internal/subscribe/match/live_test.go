package match_test

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/sparqltest"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/rdf"
)

var liveSeeds = flag.Uint64("live-seeds", 12, "for how many seeds to follow random live queries")

// follower keeps a live query's rows by their parts, as a chain does.
type follower struct {
	*match.LiveEvaluator
	interest source.Interest
	parts    map[match.Key][]match.Row
}

func (f *follower) keep(rows []match.Row) {
	for _, row := range rows {
		part := f.SeedKeys(row)[0]
		f.parts[part] = append(f.parts[part], row)
	}
}

// follow returns how it took a commit in.
func (f *follower) follow(t *testing.T, before source.Source, store source.Store, commit match.Commit) (way string) {
	if !slices.ContainsFunc(slices.Concat(commit.Added, commit.Removed), f.Concerns) {
		return "not concerned"
	}
	var parts []match.Seed
	var rows []match.Row
	var all bool
	var err error
	if f.Counts() {
		parts, rows, all, err = f.Differences(t.Context(), before, store.Read(), commit)
		var kept []match.Row
		for _, group := range parts {
			kept = append(kept, f.parts[group.Key]...)
		}
		rows = f.AddUp(kept, rows)
	} else {
		parts, rows, all, err = f.Around(t.Context(), store.Read(), commit)
	}
	for _, part := range parts {
		delete(f.parts, part.Key)
	}
	way = map[bool]string{false: "in parts", true: "by counting"}[f.Counts()]
	if all {
		clear(f.parts)
		rows, err = f.All(t.Context(), store.Read())
		way = "in full"
	}
	if err != nil {
		t.Fatalf("%s: %v", f.interest.Query, err)
	}
	f.keep(rows)
	return way
}

func (f *follower) lines() (lines []string) {
	for _, row := range slices.Concat(slices.Collect(maps.Values(f.parts))...) {
		terms, _ := f.Bindings(row)
		lines = append(lines, strings.ToLower(fmt.Sprint(terms, f.Quads(row))))
	}
	return slices.Sorted(slices.Values(lines))
}

// freshLines answers through the engine's own entrance.
func freshLines(t *testing.T, store source.Store, interest source.Interest) (lines []string) {
	result, err := (&sparql.Engine{Store: store}).Query(t.Context(), interest.Query, sparql.Options{Prefixes: interest.Prefixes, Union: interest.Union})
	if err != nil {
		t.Fatalf("%s: %v", interest.Query, err)
	}
	add := func(terms []rdf.Term, quads ...rdf.Quad) {
		lines = append(lines, strings.ToLower(fmt.Sprint(terms, quads)))
	}
	switch result.Form {
	case sparql.Ask:
		if result.Boolean {
			add(nil)
		}
	case sparql.Construct:
		for quads, failure := range bulk.Drain(t.Context(), result.NextQuads) {
			for _, q := range quads {
				add(nil, q)
			}
			err = errors.Join(err, failure)
		}
	default:
		for rows, failure := range bulk.Drain(t.Context(), result.NextRows) {
			for _, row := range rows {
				add(row)
			}
			err = errors.Join(err, failure)
		}
	}
	if err != nil {
		t.Fatalf("%s: %v", interest.Query, err)
	}
	return slices.Sorted(slices.Values(lines))
}

func apply(t *testing.T, store source.Store, commit match.Commit) {
	w := store.Write()
	defer w.Abort()
	if err := errors.Join(w.Put(t.Context(), commit.Added), w.Delete(t.Context(), commit.Removed), w.Commit(t.Context(), nil)); err != nil {
		t.Fatal(err)
	}
}

// followAll changes some quads at random, and counts the ways in which the live ones among some queries take that in.
func followAll(t *testing.T, seed uint64, quads []rdf.Quad, interests []source.Interest, ways map[string]int) {
	store, present, random := memory.New(memory.Options{}), map[rdf.Quad]bool{}, rand.New(rand.NewPCG(seed, 1))
	for _, q := range quads {
		present[q] = true
	}
	apply(t, store, match.Commit{Added: quads})
	var followers []*follower
	for _, interest := range interests {
		interest.Match = source.MatchChain
		query, err := match.Compile(interest)
		if err != nil && !errors.Is(err, source.ErrInterest) {
			t.Fatalf("%s: %v", interest.Query, err)
		}
		if err == nil && query.IsLive() {
			f := &follower{query.NewLiveEvaluator(nil), interest, map[match.Key][]match.Row{}}
			rows, err := f.All(t.Context(), store.Read())
			if err != nil {
				t.Fatalf("%s: %v", interest.Query, err)
			}
			f.keep(rows)
			followers = append(followers, f)
		}
	}
	for range 25 {
		var commit match.Commit
		for _, i := range random.Perm(len(quads))[:1+random.IntN(4)] {
			if q := quads[i]; present[q] {
				commit.Removed = append(commit.Removed, q)
			} else {
				commit.Added = append(commit.Added, q)
			}
			present[quads[i]] = !present[quads[i]]
		}
		before := store.Read()
		apply(t, store, commit)
		for _, f := range followers {
			way := f.follow(t, before, store, commit)
			ways[way]++
			if got, want := f.lines(), freshLines(t, store, f.interest); !slices.Equal(got, want) {
				t.Fatalf("seed %d: %s\nafter %v, taken %s, holds\n%q, want\n%q", seed, f.interest.Query, commit, way, got, want)
			}
		}
	}
}

// hasChoice matches the queries for which more than one answer is right.
var hasChoice = regexp.MustCompile(`SAMPLE|GROUP_CONCAT|REDUCED|LIMIT|OFFSET|SUM|AVG|MIN\(|MAX\(`)

func TestALiveQueryEqualsAFreshOneAtEveryCommit(t *testing.T) {
	ways := map[string]int{}
	for seed := range *liveSeeds {
		quads, queries := sparqltest.Draw(seed+1, 30)
		var interests []source.Interest
		for i, text := range slices.DeleteFunc(queries, hasChoice.MatchString) {
			interests = append(interests, source.Interest{Query: text, Union: i%2 == 0})
		}
		followAll(t, seed+1, quads, interests, ways)
	}
	t.Log(ways)
	if len(ways) < 4 {
		t.Errorf("the commits were taken in only so: %v", ways)
	}
}

func TestALiveQueryRunsInFullOnlyWhereItSaysSo(t *testing.T) {
	var quads []rdf.Quad
	for i := range 48 {
		quads = append(quads, rdf.Quad{S: rdf.IRI(fmt.Sprint("x:n", i%4)), P: rdf.IRI("x:" + "pqr"[i/16:][:1]), O: rdf.IRI(fmt.Sprint("x:n", i/4%4))})
	}
	for text, inFull := range map[string]bool{
		`SELECT * { ?a :p ?b OPTIONAL { ?a :q ?c } }`:                                                             false,
		`SELECT ?d { ?a :p ?b . ?b :q ?c . ?c :r ?d MINUS { ?d :p ?a } }`:                                         false,
		`SELECT DISTINCT ?a { ?a :p ?b . ?b :q ?c OPTIONAL { ?c :r ?d } }`:                                        false,
		`SELECT ?c (COUNT(*) AS ?n) (MAX(?a) AS ?m) { ?a :p ?b . ?b :q ?c } GROUP BY ?c`:                          false,
		`SELECT * { { ?a :p ?b } UNION { ?c :q ?a } FILTER NOT EXISTS { ?a :r ?a } }`:                             false,
		`CONSTRUCT { ?a :s ?c } { ?a :p ?b . ?b :q ?c }`:                                                          false,
		`CONSTRUCT { ?a :s :t . ?b :s :t } { ?a :p ?b }`:                                                          true,
		`SELECT * { ?a :p ?b OPTIONAL { ?c :q ?c OPTIONAL { ?c :r ?a } } }`:                                       true,
		`SELECT * { ?a :p ?b { SELECT ?b { ?b :q ?a } ORDER BY ?b LIMIT 2 } }`:                                    true,
		`SELECT * { ?a :p ?b } ORDER BY ?b ?a LIMIT 3 OFFSET 1`:                                                   true,
		`SELECT (COUNT(*) AS ?n) { ?a :p ?b }`:                                                                    false,
		`SELECT (COUNT(?a) AS ?n) (COUNT(?d) AS ?m) { ?a :p ?b . ?b :q ?b OPTIONAL { ?b :r ?d } } GROUP BY ?b ?d`: false,
		`SELECT (COUNT(DISTINCT ?b) AS ?n) { ?a :p ?b }`:                                                          true,
		`SELECT * { :n1 :p+ ?b }`:                                                                                 true,
		`ASK { ?a :p ?a . ?a :q ?a . ?a :r ?a }`:                                                                  true,
	} {
		interest, ways := source.Interest{Query: text, Prefixes: prefixes, Match: source.MatchChain}, map[string]int{}
		for seed := range uint64(4) {
			followAll(t, seed, quads, []source.Interest{interest}, ways)
		}
		query, err := match.Compile(interest)
		if err != nil {
			t.Fatal(err)
		}
		explained := query.Explain(source.MatchChain)
		if ways["in full"] > 0 != inFull || strings.Contains(explained, "in full") != inFull || match.Caveat(interest) != "" != inFull {
			t.Errorf("%s was taken in so: %v, and is explained so:\n%s", text, ways, explained)
		}
	}
}
