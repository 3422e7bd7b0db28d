package eval

import (
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

// cost is what a step has yielded and spent. A nil cost records nothing.
type cost struct {
	rows    int64
	methods []string
	source  readstats.Cost
}

func (x *Execution) costOf(step plan.Step) *cost {
	if x.costs != nil && x.costs[step] == nil {
		x.costs[step] = &cost{}
	}
	return x.costs[step]
}

func (c *cost) stats() *readstats.Cost {
	if c == nil {
		return nil
	}
	return &c.source
}

func (c *cost) used(method string) {
	if c != nil && !slices.Contains(c.methods, method) {
		c.methods = append(c.methods, method)
	}
}

func (c *cost) String() string {
	parts := []string{plural(c.rows, "row")}
	if len(c.methods) > 0 {
		parts = append(parts, strings.Join(c.methods, " then "))
	}
	if index := c.source.Index.Load(); index != nil {
		parts = append(parts, "index "+*index)
	}
	if shards := c.source.Shards.Load(); shards > 0 {
		parts = append(parts, plural(shards, "shard"), fmt.Sprint(c.source.Entries.Load(), " read"))
	}
	if lookups := c.source.Lookups.Load(); lookups > 0 {
		parts = append(parts, plural(lookups, "trie look-up"))
	}
	if trips := c.source.RoundTrips.Load(); trips > 0 {
		parts = append(parts, plural(trips, "round trip"))
	}
	return strings.Join(parts, ", ")
}

func plural(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprint(n, " ", noun, "s")
}

// counter counts the rows that a step yields.
type counter struct {
	cost *cost
	next operator
}

func (c *counter) push(b column.Batch, last bool) error {
	c.cost.rows += int64(b.Rows)
	return c.next.push(b, last)
}

func (c *counter) wantsFullBatches() bool { return wantsFullBatches(c.next) }

// Explain describes the steps, with what each has cost if Config.Explain was set.
// planning is what the planner's estimates cost.
func (x *Execution) Explain(prefixes map[string]string, planning *readstats.Cost) string {
	var text strings.Builder
	text.WriteString(x.plan.Format(prefixes, func(step plan.Step) string {
		if c := x.costs[step]; c != nil {
			return c.String()
		}
		return ""
	}))
	if x.costs == nil {
		return text.String()
	}
	trips := x.described.source.RoundTrips.Load()
	if trips > 0 || x.described.rows > 0 {
		fmt.Fprintf(&text, "describe  [%s]\n", &x.described)
	}
	if len(x.constructed.methods) > 0 {
		fmt.Fprintf(&text, "construct  [%s]\n", strings.Join(x.constructed.methods, " then "))
	}
	for _, c := range x.costs {
		trips += c.source.RoundTrips.Load()
	}
	estimating := planning.RoundTrips.Load()
	fmt.Fprintf(&text, "total: %s, %d of them for planning\n", plural(trips+estimating, "round trip"), estimating)
	return text.String()
}
