package swarm

import (
	"context"

	"github.com/triplemesh/triplemesh/protocol"
)

func (m *Member) serveHandover(ctx context.Context, req *protocol.Request) *protocol.Response {
	if refusal := m.Shards.Shun(req); refusal != nil {
		return refusal
	}
	store := m.Graph("")
	if req.GetHandover().GetPublishes() {
		store = m.subscriptions.Publications()
	}
	return &protocol.Response{Handover: store.Host(ctx, req.GetHandover())}
}

// HandedOver counts the writes that another member has committed for this one.
func (m *Member) HandedOver() uint64 {
	return m.combiner.HandedOver() + m.subscriptions.Publications().Combiner.HandedOver()
}
