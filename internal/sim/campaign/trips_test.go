package campaign

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/swarm"
)

func TestRoundTripsOfSmallRequests(t *testing.T) {
	play(t, 5, 1000, func(s scene) {
		s.must(change(s.Nodes[0], members(), nil))
		s.settle()
		at := s.Add()
		at.Role = member.Client
		s.Distance = 50 * time.Millisecond
		s.Script.Sleep(time.Minute)
		update := func(text string) func(context.Context, *sparql.Engine, int) error {
			return func(ctx context.Context, e *sparql.Engine, round int) error {
				_, err := e.Update(ctx, fmt.Sprintf(text, round), sparql.Options{})
				return err
			}
		}
		query := func(text string) func(context.Context, *sparql.Engine, int) error {
			return func(ctx context.Context, e *sparql.Engine, round int) error {
				result, err := e.Query(ctx, fmt.Sprintf(text, round), sparql.Options{})
				if err != nil {
					return err
				}
				defer result.Close()
				if rows, err := result.NextRows(ctx); len(rows) == 0 {
					return fmt.Errorf("there are no rows (%w)", err)
				}
				return nil
			}
		}
		for _, c := range []struct {
			what    string
			request func(context.Context, *sparql.Engine, int) error
			trips   int
		}{
			{"a put", update(`INSERT DATA { <x:s%d> <x:count> 0; <x:knows> <x:s0> }`), 2},
			{"a point read", query(`SELECT * { <x:s%d> <x:count> ?n }`), 1},
			{"an update", update(`DELETE { <x:s%d> <x:count> ?n } INSERT { <x:s%[1]d> <x:count> 1 } WHERE { <x:s%[1]d> <x:count> ?n }`), 3},
			{"a join", query(`SELECT * { <x:s%d> <x:knows> ?other . ?other <x:name> ?name }`), 2},
		} {
			// The quickest round is one in which the node knows where the shards are.
			least := time.Hour
			for round := range 30 {
				s.Script.Sleep(time.Second)
				least = min(least, s.timed(func() {
					s.must(at.Do(func(ctx context.Context, m *swarm.Member) error {
						return c.request(ctx, &sparql.Engine{Store: m.Graph("")}, round)
					}))
				}))
			}
			trips := int(least / (2 * s.Distance))
			s.expect(trips == c.trips, "%s takes %d round trips, want %d", c.what, trips, c.trips)
		}
	})
}
