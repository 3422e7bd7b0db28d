package balance_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/experiment"
	"github.com/triplemesh/triplemesh/protocol"
)

// place puts each peer at the site that one letter names, or at none for a dash.
func (s modelled) place(sites string) {
	for i, p := range s.Peers {
		s.Place(p, strings.Trim(sites[i:i+1], "-"))
	}
}

// mostAtOneSite returns the most voters, and the most holders, that any shard has at one site.
func (s modelled) mostAtOneSite(replicas int) (most [2]int) {
	s.t.Helper()
	sites := map[string]string{}
	for _, m := range s.Members() {
		sites[m.Peer] = m.Site
	}
	for _, h := range s.Shards(slices.Concat(atlasSpaces, recordSpaces, []byte{keyspace.CAN})...) {
		if len(h.Shard.Holders) != replicas {
			s.t.Fatalf("a shard has %d holders, want %d", len(h.Shard.Holders), replicas)
		}
		for i, holders := range [][]*protocol.Holder{shard.Voters(h.Shard), h.Shard.Holders} {
			counts := map[string]int{}
			for _, holder := range holders {
				if site := sites[holder.Peer]; site != "" {
					counts[site]++
					most[i] = max(most[i], counts[site])
				}
			}
		}
	}
	return most
}

func (s modelled) mustBeLevelWithinSites(sites string) {
	s.t.Helper()
	for _, spaces := range [][]byte{atlasSpaces, {keyspace.CAN}} {
		bySite := map[byte][]float64{}
		for i, load := range s.Entries(spaces...) {
			bySite[sites[i]] = append(bySite[sites[i]], load)
		}
		for site, loads := range bySite {
			if experiment.Deviation(loads) > 0.10 {
				s.t.Errorf("site %c holds %v in spaces %s", site, loads, spaces)
			}
		}
	}
}

func TestCopiesGoToDifferentSites(t *testing.T) {
	keys := keysOf(1200)
	for _, c := range []struct {
		sites           string
		replicas        int
		voters, holders int
	}{
		{"aabbcc", 3, 1, 1}, {"aaaabbc", 3, 1, 1}, {"aabbccdd", 3, 1, 1}, {"aaaaaabcd", 3, 1, 1}, {"aaabbb", 3, 2, 2}, {"aaa--", 3, 1, 1},
		{"aabb", 2, 1, 1}, {"aabbcc", 4, 1, 2}, {"aabc", 4, 1, 2}, {"aaabbbccc", 5, 2, 2},
	} {
		for _, later := range []bool{false, true} {
			t.Run(fmt.Sprint(c, later), func(t *testing.T) {
				s := emptySwarm(t, len(c.sites), settings(defaultPolicy, c.replicas, 200), keys)
				if !later {
					s.place(c.sites)
					s.settle()
				}
				s.Insert(s.named(""))
				s.settle()
				s.place(c.sites)
				s.settle()
				if most := s.mostAtOneSite(c.replicas); most != [2]int{c.voters, c.holders} {
					t.Errorf("a site has up to %d voters and %d holders of a shard", most[0], most[1])
				}
				s.mustBeLevelWithinSites(c.sites)
			})
		}
	}
}

func TestCopiesFollowTheSettingsAndReturnToASite(t *testing.T) {
	const sites = "aabbcc"
	s := loadedSwarm(t, len(sites), settings(defaultPolicy, 3, 200), keysOf(1200))
	s.place(sites)
	for _, replicas := range []int{5, 3, 1, 4, 3} {
		want := map[int][2]int{1: {1, 1}, 3: {1, 1}, 4: {1, 2}, 5: {2, 2}}[replicas]
		s.Change(settings(defaultPolicy, replicas, 200))
		s.settle()
		if most := s.mostAtOneSite(replicas); most != want {
			t.Errorf("with %d replicas a site has up to %d voters and %d holders of a shard", replicas, most[0], most[1])
		}
		s.mustBeLevel()
	}
	s.Lose(s.Peers[4])
	s.Lose(s.Peers[5])
	s.settle()
	if most := s.mostAtOneSite(3); most[1] != 2 {
		t.Errorf("one of two sites has %d copies of three", most[1])
	}
	s.Place(s.Join(1), "c")
	s.settle()
	if most := s.mostAtOneSite(3); most[1] != 1 {
		t.Errorf("one of three sites has %d copies of three", most[1])
	}
}

func TestSiteWarnings(t *testing.T) {
	for _, c := range []struct {
		sites    string
		replicas int
		want     string
	}{
		{"---", 3, ""}, {"abc", 3, ""}, {"ab", 3, ""}, {"aabb", 2, ""}, {"a", 3, ""},
		{"aaa", 3, "can fail while a is down"}, {"aab", 3, "can fail while a is down"}, {"aabb", 3, "can fail while a or b is down"},
		{"aabbcc", 5, "go on with any one site down"}, {"aaaabc", 5, "can fail while a is down"}, {"ab-", 3, "no --site for 1 of the 3"},
	} {
		members := []member.Member{{Peer: "client", Role: member.Client, Site: "z"}}
		for i, site := range c.sites {
			members = append(members, member.Member{Peer: fmt.Sprint(i), Role: member.Storage, Site: strings.Trim(string(site), "-")})
		}
		if got := strings.Join(balance.SiteWarnings(members, c.replicas, true), "; "); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("sites %s with %d replicas give %q, want %q", c.sites, c.replicas, got, c.want)
		}
	}
}
