package balance

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// fellows returns, for each of some holders, how many of the others are at its site. A member without a site has none.
func (s *situation) fellows(holders []*protocol.Holder) []int {
	sites, counts := make([]string, len(holders)), make([]int, len(holders))
	for i, h := range holders {
		if m := s.member(h.Peer); m != nil {
			sites[i] = m.Site
		}
		for j, earlier := range sites[:i] {
			if earlier != "" && earlier == sites[i] {
				counts[i], counts[j] = counts[i]+1, counts[j]+1
			}
		}
	}
	return counts
}

// crowding counts the pairs of holders that share a site.
func (s *situation) crowding(holders []*protocol.Holder) (pairs int) {
	if !s.sited {
		return 0
	}
	for _, count := range s.fellows(holders) {
		pairs += count
	}
	return pairs / 2
}

// arranged returns some holders so that, if one has no vote, it is from the site with the most. It gives no vote to one that is absent.
func (s *situation) arranged(holders []*protocol.Holder) []*protocol.Holder {
	if !s.sited || len(holders)%2 == 1 || slices.ContainsFunc(holders, s.isAbsent) {
		return holders
	}
	fellows, last := s.fellows(holders), len(holders)-1
	if most := slices.Max(fellows); fellows[last] < most {
		at := slices.Index(fellows, most)
		holders = slices.Clone(holders)
		holders[at], holders[last] = holders[last], holders[at]
	}
	return holders
}

// crowdingWith returns the crowding of some holders as a function of the peer in one position, which may be just past their end.
func (s *situation) crowdingWith(holders []*protocol.Holder, position int) func(place int) int {
	bySite := map[string]int{}
	return func(place int) int {
		site := s.peers[place].Site
		if _, known := bySite[site]; !known {
			bySite[site] = s.crowding(s.withPeerAt(holders, position, place))
		}
		return bySite[site]
	}
}

func (s *situation) withPeerAt(holders []*protocol.Holder, position, place int) []*protocol.Holder {
	return slices.Concat(holders[:position], []*protocol.Holder{s.holder(place)}, holders[min(position+1, len(holders)):])
}

// leastCrowding keeps those of some places that do best in one position among the holders.
func (s *situation) leastCrowding(holders []*protocol.Holder, position int, places []int) []int {
	if !s.sited || len(places) == 0 {
		return places
	}
	crowding := s.crowdingWith(holders, position)
	least := crowding(slices.MinFunc(places, func(a, b int) int { return crowding(a) - crowding(b) }))
	return slices.DeleteFunc(places, func(place int) bool { return crowding(place) > least })
}

// takers returns the places of the peers that can take this node's copy of a shard without bringing its copies closer together.
func (s *situation) takers(of *protocol.Shard) []int {
	places := s.candidates(of.Holders)
	if !s.sited {
		return places
	}
	before, after := s.crowding(of.Holders), s.crowdingWith(of.Holders, shard.HolderIndex(of, s.self))
	return slices.DeleteFunc(places, func(place int) bool { return after(place) > before })
}

// owesItsSite reports whether this node is the heaviest at a site that has an underloaded peer.
func (s *situation) owesItsSite(sc *scale) (owes bool) {
	for place, m := range s.peers {
		switch {
		case m.Site != s.peers[s.me].Site:
		case sc.perCapacity(place) > sc.perCapacity(s.me):
			return false
		case sc.state(place) == underloaded:
			owes = true
		}
	}
	return owes
}

// scatter lessens the crowding of the shards that this node stewards, by one step each: it moves a copy, or gives a vote to another holder.
func (s *situation) scatter() (changes []change) {
	for _, h := range s.holdings {
		if s.crowding(h.Shard.Holders) == 0 || !s.allServe(h.Shard) || !s.stewards(h.Shard) {
			continue
		}
		if c, found := s.scattering(h); found {
			changes = append(changes, c)
		}
	}
	return changes
}

func (s *situation) scattering(h shard.Holding) (_ change, found bool) {
	const why = "should have their copies at more sites"
	holders, before := h.Shard.Holders, s.crowding(h.Shard.Holders)
	for _, position := range s.heaviestFirst(h.Shard, holders) {
		places := s.bestFor(holders, position)
		if len(places) == 0 || s.crowding(s.withPeerAt(holders, position, places[0])) >= before {
			continue
		}
		to, sc := s.choose(h.Shard, places), s.scaleOf(h.Shard)
		sc.remove(s.place(holders[position].Peer), h)
		sc.add(to, h)
		return s.moveFrom(h, position, to, why), true
	}
	arranged := s.arranged(holders)
	return replacement(why, []shard.Holding{h}, withHolders(h.Shard, arranged)), !slices.Equal(arranged, holders)
}

// site is some storage members that may fail together.
type site struct {
	name     string
	places   []int
	capacity float64
	// Where the copies of a shard are as far apart as can be, the site has from least to most of them.
	least, most int
}

// sitesOf groups some storage members, in the order of the sites' names. A member without a site is one by itself.
func sitesOf(peers []*member.Member, copies int) []*site {
	var sites []*site
	named := map[string]*site{}
	for place, m := range peers {
		at := named[m.Site]
		if at == nil || m.Site == "" {
			at = &site{name: m.Site}
			sites, named[m.Site] = append(sites, at), at
		}
		at.places, at.capacity = append(at.places, place), at.capacity+m.Capacity
	}
	// The copies are dealt in rounds, to each site that has a member left.
	for left := min(copies, len(peers)); left > 0; {
		open := slices.DeleteFunc(slices.Clone(sites), func(at *site) bool { return at.most == len(at.places) })
		for _, at := range open {
			at.most++
			at.least += rank(left >= len(open))
		}
		left -= len(open)
	}
	slices.SortStableFunc(sites, func(a, b *site) int { return cmp.Compare(a.name, b.name) })
	return sites
}

// capacities returns what each peer's share goes by. A site that must hold more or fewer copies than its capacity
// calls for, as the smallest of three sites must with three copies, has its members' capacities scaled to fit.
func (s *situation) capacities() []float64 {
	capacities, total := make([]float64, len(s.peers)), 0.0
	for place, m := range s.peers {
		capacities[place], total = m.Capacity, total+m.Capacity
	}
	if !s.sited || len(s.peers) <= s.settings.Replicas {
		return capacities
	}
	sites, copies := sitesOf(s.peers, s.settings.Replicas), float64(s.settings.Replicas)
	portion := func(at *site, rate float64) float64 {
		return min(max(rate*at.capacity, float64(at.least)), float64(at.most))
	}
	// Bisection finds the copies for each unit of capacity at which the portions add up.
	const steps = 40
	low, high := 0.0, copies/slices.Min(capacities)
	for range steps {
		rate, dealt := (low+high)/2, 0.0
		for _, at := range sites {
			dealt += portion(at, rate)
		}
		if dealt < copies {
			low = rate
		} else {
			high = rate
		}
	}
	for _, at := range sites {
		for _, place := range at.places {
			capacities[place] *= portion(at, high) / copies * total / at.capacity
		}
	}
	return capacities
}

// SiteWarnings says where the storage members' sites fall short of keeping each copy of a shard at its own. Without any sites it says nothing.
func SiteWarnings(members []member.Member, replicas int, atLevelTwo bool) (warnings []string) {
	var storage, without []*member.Member
	named := map[string]bool{}
	for i := range members {
		if m := &members[i]; m.Role == member.Storage && m.Site == "" {
			storage, without = append(storage, m), append(without, m)
		} else if m.Role == member.Storage {
			storage, named[m.Site] = append(storage, m), true
		}
	}
	if len(named) == 0 {
		return nil
	}
	if !atLevelTwo {
		return []string{"copies are not placed by site until every member has been upgraded"}
	}
	if len(without) > 0 {
		warnings = append(warnings, fmt.Sprintf("there is no --site for %d of the %d storage members, such as %s, so each of those counts as a site by itself",
			len(without), len(storage), without[0].Label()))
	}
	copies := min(replicas, len(storage))
	if len(named)+len(without) >= copies {
		return warnings
	}
	voters := (copies - 1) | 1
	var vital []string
	for _, at := range sitesOf(storage, voters) {
		if 2*at.most > voters && at.name != "" {
			vital = append(vital, at.name)
		}
	}
	shortage := fmt.Sprintf("there are too few sites (%s) to keep the %d copies of a shard apart", strings.Join(slices.Sorted(maps.Keys(named)), ", "), copies)
	if len(vital) == 0 {
		return append(warnings, shortage+", though reads and writes go on with any one site down")
	}
	return append(warnings, fmt.Sprintf("%s, so reads and writes can fail while %s is down", shortage, strings.Join(vital, " or ")))
}
