package campaign

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// members returns 90 subjects in three teams, of which every second has a name.
func members() (quads []rdf.Quad) {
	for i := range 90 {
		s := rdf.IRI(fmt.Sprint("x:s", i))
		quads = append(quads, rdf.Quad{S: s, P: "<x:team>", O: rdf.IRI(fmt.Sprint("x:t", i%3))})
		if i%2 == 0 {
			quads = append(quads, rdf.Quad{S: s, P: "<x:name>", O: rdf.Literal(fmt.Sprint(i))})
		}
	}
	return quads
}

func expectNamedMembers(s story.Story, at *world.Node, byFragment bool) {
	const query = `SELECT (COUNT(*) AS ?n) { ?s <x:team> ?t; <x:name> ?name FILTER(?t != <x:t0>) }`
	s.Must(at.Do(func(ctx context.Context, m *swarm.Member) error {
		result, err := (&sparql.Engine{Store: m.Graph("")}).Query(ctx, query, sparql.Options{Fragments: plan.CutAlways})
		if err != nil {
			return err
		}
		defer result.Close()
		rows, err := result.NextRows(ctx)
		if err != nil || rows[0][0].Value() != "30" || strings.Contains(result.Explain(), "fragment") != byFragment {
			return fmt.Errorf("%s at level %d answers %v (%w) by\n%s", at.Name, at.Level(), rows, err, result.Explain())
		}
		return nil
	}))
}

func TestQueriesUseFragmentsOnceTheLevelHasRisen(t *testing.T) {
	tellOfFirstRelease(t, func(s story.Story) {
		s.Change(s.Nodes[0], members(), nil)
		for i, n := range s.Nodes {
			restartSpeaking(n, level.Spoken)
			s.Settled()
			if i < len(s.Nodes)-1 {
				expectNamedMembers(s, n, false)
			}
		}
		expectLevel(s, level.Spoken.Highest, s.Nodes...)
		for _, n := range s.Nodes {
			expectNamedMembers(s, n, true)
		}
	})
}

func TestHoldersServeTheFiltersAndCountsOfTheFirstLevel(t *testing.T) {
	story.Tell(t, 1, 2, 2, func(s story.Story) {
		s.Change(s.Nodes[0], members(), nil)
		s.Settled()
		count := func(at source.Position, filter string) (counts map[rdf.Term]uint64, err error) {
			counts = map[rdf.Term]uint64{}
			return counts, s.Nodes[1].Do(func(ctx context.Context, m *swarm.Member) error {
				program, err := proto.Marshal(&protocol.Selection{Output: protocol.Selection_OUTPUT_GROUPS, GroupBy: uint32(at), Filter: []byte(filter)})
				cursor := m.Shards.NewSession().Read(program, nil, keyspace.Keys(keyspace.POS))
				for more := true; more && err == nil; {
					var outputs [][]byte
					outputs, err = cursor.Next(ctx)
					more = len(outputs) > 0
					for _, output := range outputs {
						s.Must(rowcodec.Each(output, func(n uint64, q rdf.Quad) { counts[at.Of(q)] += n }))
					}
				}
				return err
			})
		}
		for _, c := range []struct {
			at     source.Position
			filter string
			want   map[rdf.Term]uint64
		}{
			{source.Predicate, "", map[rdf.Term]uint64{"<x:team>": 90, "<x:name>": 45}},
			{source.Predicate, "?p != <x:name>", map[rdf.Term]uint64{"<x:team>": 90}},
			{source.Predicate, "?s = <x:s2> && !BOUND(?g)", map[rdf.Term]uint64{"<x:team>": 1, "<x:name>": 1}},
			{source.Object, `isIRI(?o) && !STRENDS(STR(?o), "0")`, map[rdf.Term]uint64{"<x:t1>": 30, "<x:t2>": 30}},
		} {
			got, err := count(c.at, c.filter)
			s.Expect(err == nil && maps.Equal(got, c.want), "%q counts %v, %v", c.filter, got, err)
		}
		for _, filter := range []string{"?o >", "RAND() < 0.5"} {
			_, err := count(source.Predicate, filter)
			s.Expect(err != nil && strings.Contains(err.Error(), "the filter"), "%q gives %v", filter, err)
		}
	})
}

var estimateInPlan = regexp.MustCompile(`^fragment by subject .*; estimate (\d+)`)

// Each property is had by half of the subjects, so their sizes alone cannot tell the two stars apart.
func TestThePlannerKnowsWhichPropertiesOccurTogether(t *testing.T) {
	const subjects = 1200
	var quads []rdf.Quad
	for i := range subjects {
		for _, p := range [][]rdf.Term{{"<x:isbn>", "<x:title>"}, {"<x:born>", "<x:name>"}}[i%2] {
			quads = append(quads, rdf.Quad{S: rdf.IRI(fmt.Sprint("x:s", i)), P: p, O: rdf.Literal(fmt.Sprint(i))})
		}
	}
	play(t, 1, 400, func(s scene) {
		s.must(change(s.Nodes[0], quads, nil))
		s.settle()
		for other, want := range map[string]int{"title": subjects / 2, "name": 0} {
			s.must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
				result, err := (&sparql.Engine{Store: m.Graph("")}).Query(ctx, "SELECT * { ?s <x:isbn> ?a; <x:"+other+"> ?b }", sparql.Options{})
				if err != nil {
					return err
				}
				defer result.Close()
				found := estimateInPlan.FindStringSubmatch(result.Explain())
				if found == nil {
					return fmt.Errorf("no fragment in\n%s", result.Explain())
				}
				estimate, err := strconv.Atoi(found[1])
				s.expect(max(estimate-want, want-estimate) <= subjects/20, "with %s, %d solutions are estimated at %d", other, want, estimate)
				return err
			}))
		}
	})
}
