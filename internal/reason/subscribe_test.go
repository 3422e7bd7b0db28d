package reason_test

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

// heard returns a subscription's news about subjects, as +name and -name, up to the subject "end".
func (r *rig) heard(name string, interest source.Interest) (news []string) {
	r.do(func(ctx context.Context, m *swarm.Member) error {
		feed, err := m.Notifier().Subscribe(ctx, name, interest)
		for err == nil && !slices.Contains(news, "+end") {
			var batch []source.Notification
			batch, err = feed.Next(ctx)
			for _, n := range batch {
				subject := n.Bindings["x"]
				if len(n.Quads) > 0 {
					subject = n.Quads[0].S
				}
				sign := map[bool]string{false: "+", true: "-"}[n.Removed]
				news = append(news, sign+strings.TrimPrefix(subject.Value(), "http://example.org/")+string(n.Graph))
			}
		}
		return err
	})
	return news
}

func TestSubscribersHearOfInferredTriplesOnlyIfTheyAsk(t *testing.T) {
	animal := parse("x a Animal")[0]
	pattern, query := rdf.Pattern{P: animal.P, O: animal.O}, "SELECT ?x { ?x a "+string(animal.O)+" }"
	cases := []struct {
		name     string
		interest source.Interest
		want     string
	}{
		{"plain pattern", source.Interest{Pattern: pattern}, "+tom -tom +rex +end"},
		{"plain chain", source.Interest{Query: query, Match: source.MatchChain}, "+tom -tom +rex +end"},
		{"pattern", source.Interest{Pattern: pattern, Inferred: true}, "+tom +rex -tom +end"},
		{"chain", source.Interest{Query: query, Match: source.MatchChain, Inferred: true}, "+tom +rex -tom +end"},
		{"event", source.Interest{Query: query, Inferred: true}, "+tom +rex +end"},
	}
	simulate(t, 1, 3, 1000, func(r *rig) {
		for _, c := range cases {
			r.do(func(ctx context.Context, m *swarm.Member) error {
				feed, err := m.Notifier().Subscribe(ctx, c.name, c.interest)
				if err != nil {
					return err
				}
				return feed.Close(ctx)
			})
		}
		r.put(parse("Cat rdfs:subClassOf Animal, tom a Cat"))
		r.reason(reason.Options{})
		r.put(parse("tom a Animal"))
		r.delete(parse("tom a Animal"))
		r.put(parse("rex a Cat"))
		r.reason(reason.Options{})
		r.reason(owl) // stores both anew
		r.delete(parse("tom a Cat"))
		r.reason(owl)
		r.put(parse("rex a Animal"))
		r.reason(reason.Options{Clear: true})
		r.put(parse("end a Animal"))
		for _, c := range cases {
			if got := strings.Join(r.heard(c.name, c.interest), " "); got != c.want {
				t.Errorf("%s heard %s, want %s", c.name, got, c.want)
			}
		}
	})
}
