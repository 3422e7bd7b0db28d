package health

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// answerPatience is how long a member has to send its census, before it counts as down.
	answerPatience = 2 * time.Second
	// searchPatience bounds a search for shards. It is a little longer than a read takes to give a shard up.
	searchPatience = 3500 * time.Millisecond
	// outagePatience bounds that search when an outage is known already, and only its extent is in doubt.
	outagePatience = time.Second
	// searchPause is how long Overheard trusts a search that has missed a shard.
	searchPause = 30 * time.Second
	// maxAsked bounds the members asked at once.
	maxAsked = 64
)

// Shards is the part of a member's shard layer that a Monitor uses.
type Shards interface {
	Holdings() []shard.Holding
	Survey(ctx context.Context, sets ...region.Set) ([]shard.Holding, error)
	Cover(ctx context.Context, set region.Set, stats *readstats.Cost) ([]*protocol.Shard, error)
}

// Monitor judges the swarm's health from one member. It is safe for concurrent use.
type Monitor struct {
	// Life ends the searches that Overheard starts.
	Life     context.Context
	Peer     string
	Runtime  run.Runtime
	Roster   member.Roster
	Shards   Shards
	Settings func() member.Settings
	// Trouble, unless nil, says why a member is out of reach, if the cause is known not to be that it is gone.
	Trouble func(peer string) string
	// Spaces returns all the swarm's keys.
	Spaces func() []region.Set
	// Call reaches any member, this one too.
	Call func(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error)

	mu        sync.Mutex
	searching bool
	searched  search
}

// search is what came of looking for every shard.
type search struct {
	among  reach
	at     time.Time
	missed bool
}

// Own returns the census of this member's shards, to be gossiped.
func (mo *Monitor) Own() *protocol.Census {
	return reachOf(mo.Roster.Members()).censusOf(mo.Shards.Holdings())
}

// Serve returns the census of this member's shards as another member would count.
func (mo *Monitor) Serve(asked *protocol.TakeCensus) *protocol.Census {
	present := reach{}
	for _, m := range mo.Roster.Members() {
		present[m.Peer] = m.Incarnation
	}
	for _, peer := range asked.Absent {
		delete(present, peer)
	}
	return present.censusOf(mo.Shards.Holdings())
}

func (mo *Monitor) newFindings() findings {
	return findings{members: slices.Clone(mo.Roster.Members()), settings: mo.Settings(), trouble: mo.Trouble}
}

// Overheard judges by gossip, and never waits. It causes no call unless a shard may have lost all its holders
// unnoticed. Then it starts a search for later answers: once for each change of members, and again every searchPause while a shard is missing.
func (mo *Monitor) Overheard() Verdict {
	f := mo.newFindings()
	f.census = mo.Own()
	for _, m := range f.members {
		if m.Alive && m.Peer != mo.Peer {
			f.include(m.Load)
		}
	}
	if f.mayMissShards() {
		f.missing = mo.lastSearch(f)
	}
	return f.verdict()
}

func (mo *Monitor) lastSearch(f findings) (missed bool) {
	present := reachOf(f.holders())
	mo.mu.Lock()
	defer mo.mu.Unlock()
	last := mo.searched
	same := !last.at.IsZero() && maps.Equal(last.among, present)
	if due := !same || last.missed && !run.Within(mo.Runtime, last.at, searchPause); due && !mo.searching {
		mo.searching = true
		mo.Runtime.Go(func() {
			mo.search(mo.Life, f)
			mo.mu.Lock()
			defer mo.mu.Unlock()
			mo.searching = false
		})
	}
	return same && last.missed
}

// Ask judges by a fresh census from each member that may hold shards. It takes real time, so the simulator must not call it.
func (mo *Monitor) Ask(ctx context.Context) Verdict {
	f := mo.newFindings()
	// The others have counted a silent member's copies, so they are asked again without it.
	if silent := mo.collect(ctx, &f); silent {
		mo.collect(ctx, &f)
	}
	if f.mayMissShards() {
		f.missing = mo.search(ctx, f)
	}
	return f.verdict()
}

// collect replaces the census in the findings. It marks the members that do not answer as down, and reports whether there were any.
func (mo *Monitor) collect(ctx context.Context, f *findings) (silent bool) {
	question := new(protocol.TakeCensus)
	var asked []*member.Member
	for i, m := range f.members {
		if !m.Alive {
			question.Absent = append(question.Absent, m.Peer)
		} else if mayHold(m) {
			asked = append(asked, &f.members[i])
		}
	}
	req := &protocol.Request{Op: &protocol.Request_Report{Report: &protocol.Report{Census: question}}}
	loads := make([]*protocol.Load, len(asked))
	run.Each(mo.Runtime, len(asked), maxAsked, func(i int) {
		ctx, cancel := context.WithTimeout(ctx, answerPatience)
		defer cancel()
		if resp, err := mo.Call(ctx, asked[i].Peer, req); err == nil {
			loads[i] = resp.Load
		}
	})
	f.census, f.uncounted = new(protocol.Census), false
	for i, m := range asked {
		if loads[i] == nil {
			m.Alive, silent = false, true
		} else {
			f.include(loads[i])
		}
	}
	return silent
}

// search reports whether some shard is missing.
func (mo *Monitor) search(ctx context.Context, f findings) (missed bool) {
	present := reachOf(f.holders())
	if f.census.Outvoted {
		missed = mo.lacksAllCopies(ctx, present)
	} else {
		bounded, cancel := context.WithTimeout(ctx, searchPatience)
		defer cancel()
		_, err := mo.Shards.Survey(bounded, mo.Spaces()...)
		// With every member up, a slow answer is no sign of a loss.
		missed = errors.Is(err, fault.ErrUnavailable) || err != nil && len(f.down()) > 0
	}
	if ctx.Err() == nil {
		mo.mu.Lock()
		defer mo.mu.Unlock()
		mo.searched = search{among: present, at: mo.Runtime.Now(), missed: missed}
	}
	return missed
}

// lacksAllCopies goes by the shards that this node knows of or can find, and asks none of their holders.
func (mo *Monitor) lacksAllCopies(ctx context.Context, present reach) bool {
	ctx, cancel := context.WithTimeout(ctx, outagePatience)
	defer cancel()
	return slices.ContainsFunc(mo.Spaces(), func(space region.Set) bool {
		shards, err := mo.Shards.Cover(ctx, space, nil)
		return err != nil || slices.ContainsFunc(shards, func(s *protocol.Shard) bool { return present.count(s.Holders) == 0 })
	})
}
