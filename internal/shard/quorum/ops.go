package quorum

import (
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/protocol"
)

// ProbeOp asks how shards stand, and if tally is set, for their tallies.
func ProbeOp(tally bool) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Tally: tally}}}
}

// LearnOp tells of a decision.
func LearnOp(d *protocol.Decision) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Learn{Learn: d}}
}

// WritingOp asks whether a node is still at work on a write.
func WritingOp(key logkey.Key) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Writing{Writing: &protocol.Writing{Id: key.ID()}}}
}
