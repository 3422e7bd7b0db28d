package campaign

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

// Each read that passes over keys must give what a plain scan does, and visit fewer.
func TestReadsThatPassOverKeys(t *testing.T) {
	const subjects = 1500
	subject := func(i int) rdf.Term { return rdf.IRI(fmt.Sprintf("x:s%04d", i)) }
	var quads []rdf.Quad
	for i := range subjects {
		text := rdf.Literal(fmt.Sprint(i, strings.Repeat(".", 300*(i%2))))
		quads = append(quads,
			rdf.Quad{S: subject(i), P: "<x:kind>", O: rdf.IRI(fmt.Sprint("x:kind", i%3))},
			rdf.Quad{S: subject(i), P: "<x:text>", O: text}, rdf.Quad{S: subject(i), P: "<x:text>", O: text, G: "<x:g>"})
	}
	play(t, 1, 400, func(s scene) {
		s.must(change(s.Nodes[0], quads, nil))
		s.settle()
		read := func(req source.Request, use func(context.Context, source.Source, source.Request) error) (entries int64) {
			req.Stats = &readstats.Cost{}
			s.must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error { return use(ctx, m.Graph("").Read(), req) }))
			return req.Stats.Entries.Load()
		}
		scan := func(req source.Request) (found []rdf.Quad, entries int64) {
			entries = read(req, func(ctx context.Context, from source.Source, req source.Request) (err error) {
				found, err = drain(ctx, from.Scan(req))
				return err
			})
			return found, entries
		}
		kinds, texts := source.ForPattern(rdf.Pattern{P: "<x:kind>"}), source.ForPattern(rdf.Pattern{P: "<x:text>"})
		everything := source.ForPattern(rdf.Pattern{})

		sifted := kinds
		sifted.Among = []rdf.Term{subject(740), subject(700), subject(741), subject(760)}
		found, entries := scan(sifted)
		found = slices.DeleteFunc(found, func(q rdf.Quad) bool { return !slices.Contains(sifted.Among, q.S) })
		s.expect(len(found) == len(sifted.Among) && entries < subjects/2, "sifting finds %d quads, in %d entries", len(found), entries)

		merged, filtered := texts, texts
		merged.Merge, filtered.SubjectPrefix = true, "x:s0"
		for _, req := range []source.Request{everything, texts, merged, filtered, source.ForPattern(rdf.Pattern{G: rdf.DefaultGraph})} {
			all, _ := scan(req)
			for _, offset := range []int{5, 1100, len(all) - 3, len(all), 2 * len(all)} {
				req.Offset, req.Limit = int64(offset), 7
				found, _ := scan(req)
				s.expect(slices.Equal(found, all[min(offset, len(all)):min(offset+7, len(all))]), "%+v gives %.40v", req, found)
			}
		}
		deep := everything
		deep.Offset = int64(len(quads) - 3)
		found, entries = scan(deep)
		s.expect(len(found) == 3 && entries < subjects/2, "an offset leaves %d quads, from %d entries", len(found), entries)
	})
}
