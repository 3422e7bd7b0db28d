package quorum

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/protocol"
)

// Reply is what one holder said about one shard.
type Reply struct {
	*protocol.Answer
	// Boot tells one run of the holder from another.
	Boot uint64
	// Frontier is the holder's, as it answered.
	Frontier uint64
	Err      error
	// Awaited is set while the holder has been asked, or is yet to be, and has not answered.
	Awaited bool
}

// Result is what a shard's holders said, in the order of Shard.Holders.
type Result struct {
	Shard   *protocol.Shard
	Replies []Reply
}

// Unanswered returns the result of a shard whose holders have not been asked.
func Unanswered(s *protocol.Shard) *Result { return &Result{s, make([]Reply, len(s.Holders))} }

// CountVoters counts the voters whose answer passes the test.
func (o *Result) CountVoters(test func(*protocol.Answer) bool) int {
	count := 0
	for _, r := range o.Replies[:len(meta.Voters(o.Shard))] {
		if r.Answer != nil && test(r.Answer) {
			count++
		}
	}
	return count
}

// Most reports whether the answers of a majority of the voters pass the test.
func (o *Result) Most(test func(*protocol.Answer) bool) bool {
	return o.CountVoters(test) >= meta.Majority(o.Shard)
}

// MostLive reports whether a majority of the voters have live copies.
func (o *Result) MostLive() bool { return o.Most(meta.IsLive) }

// Reachable reports whether a majority of the voters have answered at all.
func (o *Result) Reachable() bool { return o.Most(func(*protocol.Answer) bool { return true }) }

// Unanimous reports whether every holder has a live copy, and all have the same entries.
func (o *Result) Unanimous() bool {
	return !slices.ContainsFunc(o.Replies, func(r Reply) bool { return !meta.IsLive(r.Answer) || !meta.SameEntries(o.Replies[0].Answer, r.Answer) })
}

// Decision returns how the shard ended, if any holder knows.
func (o *Result) Decision() *protocol.Decision {
	for _, r := range o.Replies {
		if d := r.GetDecision(); d != nil {
			return d
		}
	}
	return nil
}

// Forgotten reports whether a holder knows that the shard has ended, but no longer how.
func (o *Result) Forgotten() bool {
	return slices.ContainsFunc(o.Replies, func(r Reply) bool { return r.GetForgotten() })
}

// Ended reports whether any holder knows that the shard has ended.
func (o *Result) Ended() bool { return o.Decision() != nil || o.Forgotten() }

// Conclusive reports whether the shard is known either to be live or to have ended.
func (o *Result) Conclusive() bool { return o.MostLive() || o.Ended() }

// Vouches reports whether a majority of the voters have what an answer's holder has.
func (o *Result) Vouches(a *protocol.Answer) bool { return o.Most(agreesWith(a)) }

func agreesWith(a *protocol.Answer) func(*protocol.Answer) bool {
	return func(other *protocol.Answer) bool { return meta.Granted(other) && meta.SameEntries(a, other) }
}

// Dissenters returns voters that differ from an answer, enough to make a majority with those that agree.
func (o *Result) Dissenters(a *protocol.Answer) (voters []*protocol.Holder) {
	needed := meta.Majority(o.Shard) - o.CountVoters(agreesWith(a))
	for h, voter := range meta.Voters(o.Shard) {
		if other := o.Replies[h].Answer; meta.Granted(other) && !meta.SameEntries(a, other) && len(voters) < needed {
			voters = append(voters, voter)
		}
	}
	return voters
}

// Frontier returns the highest among the holders that have answered.
func (o *Result) Frontier() (highest uint64) {
	for _, r := range o.Replies {
		highest = max(highest, r.Frontier)
	}
	return highest
}

// Decided reports whether a majority has granted what was asked, or none can be expected to.
func (cl *Client) Decided(o *Result) bool {
	return o.Most(meta.Granted) || o.Decision() != nil || o.MostLive() && !cl.AwaitsAlive(o)
}

// AwaitsAlive reports whether a holder thought to be alive has yet to answer.
func (cl *Client) AwaitsAlive(o *Result) bool {
	for h, r := range o.Replies {
		if r.Awaited && cl.Alive(o.Shard.Holders[h].Peer) {
			return true
		}
	}
	return false
}
