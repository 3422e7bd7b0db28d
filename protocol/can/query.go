package can

import (
	"fmt"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// query selects zones: those that may hold keys within its limits and its box,
// and that are beside its place. The zero value selects all.
type query struct {
	// limits are the tightest cuts in each dimension, by side.
	limits [region.Dimensions][2]*limit
	box    *region.Box
	beside *place
}

type limit struct {
	key    []byte
	fields region.Fields
}

func queryOf(set region.Set) *query { return query{box: set.Box}.within(set.Cuts) }

// within returns the query narrowed by some cuts.
func (q query) within(cuts []*protocol.Cut) *query {
	// Later cuts of a path are the tighter, so this order replaces the fewest.
	for i := len(cuts) - 1; i >= 0; i-- {
		q.tighten(cuts[i].Dimension, cuts[i].Bound, cuts[i].Upper)
	}
	return &q
}

func (q *query) tighten(dimension uint32, bound []byte, upper bool) {
	at, fields := &q.limits[dimension%region.Dimensions][sideOf(upper)], region.Split(bound)
	if *at == nil || (fields.Compare(&(*at).fields, dimension) > 0) == upper {
		*at = &limit{bound, fields}
	}
}

// mayCross reports whether the query may want a key within a cut, whose bound is given parted.
func (q *query) mayCross(cut *protocol.Cut, bound *region.Fields) bool {
	if opposite := q.limits[cut.Dimension%region.Dimensions][sideOf(!cut.Upper)]; opposite != nil {
		if c := bound.Compare(&opposite.fields, cut.Dimension); c == 0 || c > 0 == cut.Upper {
			return false
		}
	}
	return q.box == nil || q.box.Crosses(bound, cut.Dimension, cut.Upper)
}

func (q *query) wire(trail []string) *protocol.ZoneSearch {
	search := &protocol.ZoneSearch{Trail: trail}
	for d, sides := range q.limits {
		for side, l := range sides {
			if l != nil {
				search.Cuts = append(search.Cuts, &protocol.ZoneCut{Dimension: uint32(d), Bound: l.key, Upper: side == 1})
			}
		}
	}
	if q.box != nil {
		for _, span := range q.box {
			search.Box = append(search.Box, &protocol.ZoneInterval{Lo: span.Lo, Hi: span.Hi})
		}
	}
	if q.beside != nil {
		search.Beside = q.beside.turns
	}
	return search
}

func queryFromWire(search *protocol.ZoneSearch) (*query, error) {
	if len(search.Cuts) > 2*region.Dimensions || len(search.Beside) > region.MaxCuts || len(search.Trail) > maxHops {
		return nil, fmt.Errorf("the search has more than %d cuts, a path of more than %d, or more than %d hops", 2*region.Dimensions, region.MaxCuts, maxHops)
	}
	q := &query{beside: placeAt(search.Beside)}
	for _, cut := range search.Cuts {
		q.tighten(cut.GetDimension(), cut.GetBound(), cut.GetUpper())
	}
	if len(search.Box) == 0 {
		return q, nil
	}
	if len(search.Box) != region.Dimensions {
		return nil, fmt.Errorf("the search's box has %d dimensions, not %d", len(search.Box), region.Dimensions)
	}
	q.box = &region.Box{}
	for d, interval := range search.Box {
		if len(interval.GetHi()) > 0 {
			q.box[d] = region.Span{Lo: interval.Lo, Hi: interval.Hi}
		}
	}
	return q, nil
}
