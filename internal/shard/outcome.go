package shard

import (
	"slices"

	"github.com/triplemesh/triplemesh/protocol"
)

// reply is what one holder said about one shard.
type reply struct {
	*protocol.Answer
	boot    uint64
	err     error
	awaited bool
}

// outcome is what a shard's holders said, in the order of Shard.Holders.
type outcome struct {
	shard   *protocol.Shard
	replies []reply
}

// voters counts the voters whose answer passes the test.
func (o *outcome) voters(test func(*protocol.Answer) bool) int {
	count := 0
	for _, r := range o.replies[:len(Voters(o.shard))] {
		if r.Answer != nil && test(r.Answer) {
			count++
		}
	}
	return count
}

func (o *outcome) most(test func(*protocol.Answer) bool) bool {
	return o.voters(test) >= majority(o.shard)
}

func isLive(a *protocol.Answer) bool { return a.GetStanding() == live }

func (o *outcome) mostLive() bool { return o.most(isLive) }

func (o *outcome) reachable() bool { return o.most(func(*protocol.Answer) bool { return true }) }

// decision returns how the shard ended, if any holder knows.
func (o *outcome) decision() *protocol.Decision {
	for _, r := range o.replies {
		if d := r.GetDecision(); d != nil {
			return d
		}
	}
	return nil
}

func (o *outcome) forgotten() bool {
	return slices.ContainsFunc(o.replies, func(r reply) bool { return r.GetForgotten() })
}

func (o *outcome) ended() bool { return o.decision() != nil || o.forgotten() }

func (o *outcome) settled() bool { return o.mostLive() || o.ended() }

// awaitsAlive reports whether a holder thought to be alive has yet to answer.
func (n *Node) awaitsAlive(o *outcome) bool {
	for h, r := range o.replies {
		if r.awaited && n.alive(o.shard.Holders[h].Peer) {
			return true
		}
	}
	return false
}
