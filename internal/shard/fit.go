package shard

import (
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/protocol"
)

var errMisfit = errors.New("a decision names a shard that fits no index")

// fits reports whether a shard is valid, and has the shape that its space calls for.
func (n *Node) fits(s *protocol.Shard) bool {
	return Valid(s) && n.Maps[Space(s)] != nil && (n.Fits == nil || n.Fits(s))
}

// checkFit passes a nil decision.
func (n *Node) checkFit(d *protocol.Decision) error {
	if slices.ContainsFunc(slices.Concat(d.GetPredecessors(), d.GetSuccessors()), func(s *protocol.Shard) bool { return !n.fits(s) }) {
		return errMisfit
	}
	return nil
}
