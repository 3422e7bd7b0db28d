package link

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/network"
)

type numberedStream struct {
	network.Stream
	number int
}

func TestFullLobbyDropsThePeerWithTheMostStreams(t *testing.T) {
	var l lobby
	l.add("modest", numberedStream{})
	for i := range maxInLobby - 1 {
		if dropped := l.add("greedy", numberedStream{number: i}); dropped != "" {
			t.Fatalf("%q is dropped at stream %d", dropped, i)
		}
	}
	if dropped := l.add("new", numberedStream{}); dropped != "greedy" {
		t.Errorf("%q is dropped", dropped)
	}
	l.remove("greedy", numberedStream{})
	l.remove("modest", numberedStream{})
	if l.count != 1 || len(l.streams) != 1 {
		t.Errorf("%d streams of %d peers are left", l.count, len(l.streams))
	}
}
