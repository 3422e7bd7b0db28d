package health

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// scene is a swarm whose members are letters, and whose shards are the words that their holders spell.
type scene struct {
	members, shards string
	// down are known to be, and silent only fail to answer.
	down, silent string
	downFor      time.Duration
	replicas     int

	runtime run.System
	calls   atomic.Int32
}

func (s *scene) Alive(peer string) bool { return !strings.Contains(s.down, peer) }

func (s *scene) Members() (members []member.Member) {
	for _, peer := range strings.Split(s.members, "") {
		members = append(members, member.Member{Peer: peer, Name: "node-" + peer, Role: member.Storage, Alive: s.Alive(peer), Silent: s.downFor})
	}
	present := reachOf(members)
	for i, m := range members {
		members[i].Load = &protocol.Load{Census: present.censusOf(holder{s, m.Peer}.Holdings())}
	}
	return members
}

type holder struct {
	*scene
	peer string
}

func (h holder) Cover(context.Context, region.Set, *readstats.Cost) (all []*protocol.Shard, _ error) {
	for word := range strings.FieldsSeq(h.shards) {
		s := new(protocol.Shard)
		for _, peer := range strings.Split(word, "") {
			s.Holders = append(s.Holders, &protocol.Holder{Peer: peer})
		}
		all = append(all, s)
	}
	return all, nil
}

func (h holder) Holdings() (held []shard.Holding) {
	all, _ := h.Cover(context.Background(), region.Set{}, nil)
	for _, s := range all {
		if shard.HolderIndex(s, &protocol.Holder{Peer: h.peer}) >= 0 {
			held = append(held, shard.Holding{Shard: s})
		}
	}
	return held
}

func (h holder) Survey(context.Context, ...region.Set) ([]shard.Holding, error) {
	h.calls.Add(1)
	if slices.ContainsFunc(strings.Fields(h.shards), func(word string) bool { return strings.Trim(word, h.down+h.silent) == "" }) {
		return nil, fault.ErrUnavailable
	}
	return nil, nil
}

func (s *scene) monitor(peer string) *Monitor {
	return &Monitor{
		Life: context.Background(), Peer: peer, Runtime: &s.runtime, Roster: s, Shards: holder{s, peer},
		Settings: func() member.Settings { return member.Settings{Replicas: s.replicas, RepairAfter: time.Minute} },
		Spaces:   func() []region.Set { return make([]region.Set, 1) },
		Call: func(_ context.Context, to string, req *protocol.Request) (*protocol.Response, error) {
			s.calls.Add(1)
			if strings.Contains(s.silent, to) {
				return nil, errors.New("no answer")
			}
			return &protocol.Response{Load: &protocol.Load{Census: s.monitor(to).Serve(req.GetReport().Census)}}, nil
		},
	}
}

func TestVerdicts(t *testing.T) {
	for _, c := range []struct {
		*scene
		health status.Health
		least  int
		says   string
		// searches is how often any number of scrapes look for shards.
		searches int32
	}{
		{&scene{members: "abcd", shards: "abc bcd", replicas: 3}, status.OK, 3, "all data has its 3 copies", 0},
		{&scene{members: "abcd", shards: "abc bcd", replicas: 3, down: "d", downFor: 18 * time.Second}, status.Degraded, 2,
			"node-d is down; all data can be reached, but some has only 2 of 3 copies; repair begins in 42s", 0},
		{&scene{members: "abcd", shards: "abc bcd", replicas: 3, down: "d", downFor: time.Hour}, status.Degraded, 2, "repair is under way", 0},
		{&scene{members: "abcd", shards: "abc", replicas: 3, down: "d", downFor: time.Hour}, status.OK, 3, "node-d is down; all data has", 0},
		{&scene{members: "abc", shards: "abc", replicas: 3, down: "c"}, status.Degraded, 2, "in 1m0s, but needs another storage member", 0},
		{&scene{members: "ab", shards: "ab", replicas: 3}, status.Degraded, 2, "repair needs another storage member", 0},
		{&scene{members: "ab", shards: "ba", replicas: 2, down: "b"}, status.Unavailable, 1, "with 1 of 2 copies", 0},
		{&scene{members: "abcd", shards: "abc bcd", replicas: 3, down: "cd"}, status.Unavailable, 1, "node-c and node-d are down", 0},
		{&scene{members: "abcd", shards: "abc bcd", replicas: 3, down: "bcd"}, status.Unavailable, 0, "triplemesh recover", 0},
		{&scene{members: "abcdef", shards: "abc def", replicas: 3, down: "def"}, status.Unavailable, 0, "with 0 of 3 copies", 1},
		{&scene{members: "abcdefghij", shards: "abc", replicas: 3, down: "defghij"}, status.OK, 3, "node-h and 2 others are down", 1},
		{&scene{members: "ab", shards: "a b", replicas: 1, down: "b"}, status.Unavailable, 0, "with 0 of 1 copy", 1},
		{&scene{members: "a", replicas: 3}, status.Unavailable, 0, "cannot be read or written", 0},
	} {
		t.Run(fmt.Sprint(c.shards, " without ", c.down), func(t *testing.T) {
			want := func(how string, got Verdict) {
				if got.Health != c.health || got.Copies != (status.Copies{Wanted: c.replicas, Least: c.least}) || !strings.Contains(got.Sentence, c.says) {
					t.Errorf("%s: got %+v, want %s with %d copies and %q", how, got, c.health, c.least, c.says)
				}
			}
			scraped := c.monitor("a")
			for range 3 {
				scraped.Overheard()
				c.runtime.Wait()
			}
			want("by gossip", scraped.Overheard())
			if calls := c.calls.Load(); calls != c.searches {
				t.Errorf("the scrapes made %d calls, want %d", calls, c.searches)
			}
			want("by asking", c.monitor("a").Ask(t.Context()))
			c.down, c.silent = "", c.down
			want("before the members are known to be down", c.monitor("a").Ask(t.Context()))
		})
	}
}
