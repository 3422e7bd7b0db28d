package swarm

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/secondary"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxReports bounds the members asked at once.
const maxReports = 32

func (m *Member) storageMembers() []string {
	var peers []string
	for _, other := range m.Roster.Members() {
		if other.Alive && other.Role == member.Storage {
			peers = append(peers, other.Peer)
		}
	}
	return peers
}

func (m *Member) serveReport(ctx context.Context, report *protocol.Report) *protocol.Response {
	resp := &protocol.Response{}
	if len(report.Loads) > 0 {
		// The plan comes first: a change made meanwhile then shows as a hand-over.
		planned := m.balancer.Unsettled(ctx, report.Loads)
		waiting, err := m.Shards.Unsettled(ctx)
		if err != nil {
			return &protocol.Response{Error: err.Error()}
		}
		resp.Unsettled = slices.Concat(m.opening(), m.queued(), secondary.Unsettled(m.Shards.Charter.Current()), planned, waiting)
	}
	resp.Load, resp.BytesMoved = m.Load(), m.Shards.BytesMoved()
	if report.Census != nil {
		resp.Load.Census = m.Health.Serve(report.Census)
	}
	return resp
}

func (m *Member) askReports(ctx context.Context, peers []string, loads map[string]*protocol.Load) ([]*protocol.Response, []error) {
	req := &protocol.Request{Op: &protocol.Request_Report{Report: &protocol.Report{Loads: loads}}}
	responses, errs := make([]*protocol.Response, len(peers)), make([]error, len(peers))
	run.Each(m.Runtime, len(peers), maxReports, func(i int) { responses[i], errs[i] = m.call(ctx, peers[i], req) })
	return responses, errs
}

// call reaches any member, this one too. A refusal is an error.
func (m *Member) call(ctx context.Context, peer string, req *protocol.Request) (resp *protocol.Response, err error) {
	if peer == m.Peer {
		resp = m.Handle(ctx, req)
	} else {
		resp, err = m.Transport.Call(ctx, peer, req)
	}
	if cause := resp.GetError(); cause != "" {
		err = errors.New(cause)
	}
	return resp, err
}

// Report asks the living storage members for their loads, and then for what they
// have yet to settle given those loads. The swarm is settled if there are no reasons.
func (m *Member) Report(ctx context.Context) (reports map[string]*protocol.Response, reasons []string) {
	reports, loads := map[string]*protocol.Response{}, map[string]*protocol.Load{}
	var answering []string
	peers := m.storageMembers()
	responses, errs := m.askReports(ctx, peers, nil)
	for i, peer := range peers {
		if errs[i] != nil {
			reasons = append(reasons, fmt.Sprintf("%s does not report: %v", peer, errs[i]))
		} else {
			reports[peer], loads[peer], answering = responses[i], responses[i].GetLoad(), append(answering, peer)
		}
	}
	if !slices.Contains(peers, m.Peer) {
		reasons = append(reasons, m.queued()...)
	}
	if len(peers) == 0 {
		return reports, append(reasons, "no storage member is within reach")
	}
	responses, errs = m.askReports(ctx, answering, loads)
	for i, peer := range answering {
		switch resp := responses[i]; {
		case errs[i] != nil:
			reasons = append(reasons, fmt.Sprintf("%s does not report: %v", peer, errs[i]))
		case len(resp.Unsettled) > 0:
			reasons = append(reasons, peer+": "+strings.Join(resp.Unsettled, "; "))
		case !proto.Equal(resp.Load, loads[peer]):
			reasons = append(reasons, peer+": its load is changing")
		}
	}
	if ctx.Err() != nil {
		return reports, m.queued() // the other reasons would only say that the calls were cut short
	}
	// Members vouch only for their own shards, so look for those that nobody alive holds.
	if len(reasons) == 0 {
		if _, err := m.Shards.Survey(ctx, m.allSpaces()...); err != nil {
			reasons = append(reasons, err.Error())
		}
	}
	return reports, reasons
}

// StillHolding says which of this member's copies have yet to go, if any have.
func (m *Member) StillHolding(ctx context.Context) []string {
	held := len(m.Shards.Holdings())
	reasons, err := m.Shards.Unsettled(ctx)
	if err != nil {
		reasons = append(reasons, err.Error())
	}
	reasons = append(reasons, m.opening()...)
	// Counted again, since a copy may have gone live meanwhile.
	held = max(held, len(m.Shards.Holdings()))
	if held > 0 {
		reasons = append(reasons, fmt.Sprintf("it still holds %d shards", held))
	}
	return reasons
}

// StillNeeded says why this storage member cannot be spared yet, if it cannot.
func (m *Member) StillNeeded(ctx context.Context) []string {
	if reasons := m.StillHolding(ctx); len(reasons) > 0 {
		return reasons
	}
	// Others may have given it a shard, and not yet told it so.
	all, err := m.Shards.Survey(ctx, m.allSpaces()...)
	if err != nil {
		return []string{err.Error()}
	}
	namesIt := func(s *protocol.Shard) bool { return shard.HolderIndex(s, m.Shards.Self()) >= 0 }
	if slices.ContainsFunc(all, func(h shard.Holding) bool { return namesIt(h.Shard) || slices.ContainsFunc(h.Proposed, namesIt) }) {
		return []string{"a shard is on its way to it"}
	}
	return nil
}

func (m *Member) allSpaces() (sets []region.Set) {
	founded := m.Shards.Spaces()
	for _, space := range keyspace.All() {
		if slices.Contains(founded, space.Letter) {
			sets = append(sets, keyspace.Keys(space.Letter))
		}
	}
	return sets
}

// ListShards returns every live shard of the swarm.
func (m *Member) ListShards(ctx context.Context) ([]status.Shard, error) {
	holdings, err := m.Shards.Survey(ctx, m.allSpaces()...)
	var shards []status.Shard
	seen := map[uint64]bool{}
	for _, h := range holdings {
		if seen[h.Shard.Id] {
			continue
		}
		seen[h.Shard.Id] = true
		s := status.Shard{Generation: h.Shard.Generation, Entries: h.Entries, Bounds: bounds(h.Shard.Region.Cuts)}
		s.Ordering, s.Label = describe(h.Shard)
		for _, holder := range h.Shard.Holders {
			s.Holders = append(s.Holders, holder.Peer)
		}
		shards = append(shards, s)
	}
	return shards, err
}

// bounds keeps the last cut on each side of each dimension, which is the tightest.
func bounds(cuts []*protocol.Cut) []status.Bound {
	var tightest []status.Bound
	for dimension, name := range [region.Dimensions]string{"graph", "subject", "predicate", "object"} {
		for _, side := range []string{"from", "to"} {
			for _, cut := range slices.Backward(cuts) {
				if int(cut.Dimension) == dimension && cut.Upper == (side == "from") {
					tightest = append(tightest, status.Bound{Dimension: name, Side: side, Term: quadkey.BoundTerm(cut.Bound, dimension)})
					break
				}
			}
		}
	}
	return tightest
}

// label spells a shard's path from its root.
func label(s *protocol.Shard) string {
	if s.Place != nil {
		return pht.Label(s.Place.Label).String()
	}
	path := []byte("0/")
	for _, cut := range s.Region.Cuts {
		path = append(path, map[bool]byte{false: '0', true: '1'}[cut.Upper])
	}
	return string(path)
}
