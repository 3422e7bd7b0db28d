package link

import (
	"fmt"
	"io"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/discovery/mdns"
)

// maxFoundAddrs bounds the addresses taken from one mDNS answer.
const maxFoundAddrs = 12

// SearchLAN announces this node by mDNS under a name, and dials the kept peers that
// it finds there. It comes after Start; the caller closes the result before Links.
func (l *Links) SearchLAN(name string) (io.Closer, error) {
	service := mdns.NewMdnsService(l.host, "_"+name+"._udp", lanFinder{l})
	if err := service.Start(); err != nil {
		return nil, fmt.Errorf("start mDNS: %w", err)
	}
	return service, nil
}

type lanFinder struct{ *Links }

func (l lanFinder) HandlePeerFound(found peer.AddrInfo) {
	r := l.find(found.ID)
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.kept {
		l.host.Peerstore().AddAddrs(r.id, found.Addrs[:min(len(found.Addrs), maxFoundAddrs)], peerstore.RecentlyConnectedAddrTTL)
		r.backoff = 0
		l.beginAttempt(r)
	}
}
