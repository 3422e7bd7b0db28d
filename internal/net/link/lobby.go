package link

import (
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// maxInLobby bounds the streams of unknown peers, each of which may buffer a window of 256 KiB.
const maxInLobby = 256

// lobby counts those streams. Its zero value is empty.
type lobby struct {
	mu      sync.Mutex
	streams map[peer.ID]map[network.Stream]bool
	count   int
}

// add counts a stream. If that is one too many, it drops all those of the peer
// that has the most, so that a crowd of one peer's keeps nobody else from a hello.
func (l *lobby) add(id peer.ID, s network.Stream) (dropped peer.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.streams == nil {
		l.streams = map[peer.ID]map[network.Stream]bool{}
	}
	if l.streams[id] == nil {
		l.streams[id] = map[network.Stream]bool{}
	}
	l.streams[id][s] = true
	l.count++
	if l.count <= maxInLobby {
		return ""
	}
	for other, streams := range l.streams {
		if len(streams) > len(l.streams[dropped]) {
			dropped = other
		}
	}
	l.count -= len(l.streams[dropped])
	delete(l.streams, dropped)
	return dropped
}

func (l *lobby) remove(id peer.ID, s network.Stream) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.streams[id][s] {
		l.count--
		delete(l.streams[id], s)
		if len(l.streams[id]) == 0 {
			delete(l.streams, id)
		}
	}
}

// enterLobby counts a stream until leave is called, unless its peer is known.
func (l *Links) enterLobby(s network.Stream) (leave func()) {
	id := s.Conn().RemotePeer()
	if l.isKnown(id) {
		return func() {}
	}
	if dropped := l.lobby.add(id, s); dropped != "" && !l.isKnown(dropped) {
		l.log.Debug("hanging up on a peer with many streams and no hello", "peer", dropped)
		l.hangUp(dropped)
	}
	return func() { l.lobby.remove(id, s) }
}

// isKnown takes in kept members, whose calls may all arrive just ahead of their answer to a hello.
func (l *Links) isKnown(id peer.ID) bool {
	r := l.find(id)
	if r == nil {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.admitted || r.kept
}
