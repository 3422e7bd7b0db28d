package repair

import (
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
)

// harm is what a space has suffered.
type harm int

const (
	unharmed harm = iota
	// thinned means that a shard went on from fewer than a majority of its copies.
	thinned
	// emptied means that no copy was left of some keys.
	emptied
)

// risks says what the harm may have cost. A quad survives if any full ordering still has it.
func (rec *recovery) risks() []string {
	risks := []string{}
	least, names := emptied, []string{}
	for _, space := range keyspace.Orderings() {
		if space.Check == keyspace.HasEveryQuad {
			least, names = min(least, rec.harm[space.Letter]), append(names, space.Name)
		}
	}
	orderings := strings.Join(names[:len(names)-1], ", ") + " and " + names[len(names)-1]
	switch least {
	case thinned:
		risks = append(risks, "puts and deletes that had reached only the lost members in all of "+orderings)
	case emptied:
		risks = append(risks, "quads that lay, in all of "+orderings+", in shards of which no copy survived, "+
			"and puts and deletes that had reached only the lost members")
	}
	if mending := rec.report.Check.Mending; mending != nil && mending.Lost > 0 {
		risks = append(risks, fmt.Sprintf("%d quads whose long objects only the lost members had; these are lost for certain", mending.Lost))
	}
	if len(rec.report.SetAside) > 0 {
		risks = append(risks, "puts and deletes that came after the set-aside stores were backed up, or lay in their unreadable parts, and that no other store had")
	}
	if rec.harm[keyspace.Log] != unharmed {
		risks = append(risks, "writes that were under way and not acknowledged; each may now be applied in part")
	}
	for _, space := range keyspace.All() {
		if space.HoldsSubscriptions && rec.harm[space.Letter] != unharmed {
			return append(risks, "subscriptions, and their notifications, which may also repeat; unsubscribe and subscribe again")
		}
	}
	return risks
}
