package swarm

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// secretKeys hold the secrets of webhooks, and the hashes of tokens. There are none at level 1.
var secretKeys = region.Union([]region.Span{region.Prefix([]byte{keyspace.Mail}), region.Prefix(charterRegister)})

// ReadsSecrets reports whether a call asks for entries that the right to read every graph does not cover.
func (m *Member) ReadsSecrets(req *protocol.Request) bool {
	return m.hasCommits() && slices.ContainsFunc(req.Parts, func(part *protocol.Part) bool {
		spans, valid := region.FromWire(part.GetSpans())
		return !valid || spans.Meet(secretKeys)
	})
}
