package bootstrap

import (
	"testing"

	"github.com/triplemesh/triplemesh/protocol"
)

func TestRoutesTravelOnTheirOwnProtocol(t *testing.T) {
	overBothTransports(t, func(t *testing.T, a, b *Network) {
		_, err := a.RPC().Call(t.Context(), b.ID(), &protocol.Request{Op: &protocol.Request_Route{Route: &protocol.Route{}}})
		check(t, err)
		streams := map[string]int{}
		for _, conn := range b.links.Host().Network().Conns() {
			for _, s := range conn.GetStreams() {
				streams[string(s.Protocol())]++
			}
		}
		if streams[protocol.CANID] != 1 || streams[protocol.CallID] != 0 {
			t.Errorf("the open streams are %v", streams)
		}
	})
}
