package dht

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/triplemesh/triplemesh/protocol"
)

// nearby is how many members count as close to a key: Kademlia's k.
const nearby = 20

// ChooseHolder returns the index, among some peers and their loads, of the one to
// hold a leaf: the least loaded of the 20 closest to the leaf's record, or the
// least loaded of all if that one is not below the mean.
func ChooseHolder(leaf *protocol.Shard, peers []string, loads []float64, mean float64) int {
	order := make([]int, len(peers))
	for i := range order {
		order[i] = i
	}
	lightest := func(among []int) int {
		best := among[0]
		for _, i := range among {
			if loads[i] < loads[best] {
				best = i
			}
		}
		return best
	}
	if len(peers) <= nearby {
		return lightest(order)
	}
	key := recordKey(leaf.Place.GetLabel())
	distances := make([][sha256.Size]byte, len(peers))
	for i, peer := range peers {
		distances[i] = sha256.Sum256([]byte(peer))
		for b := range distances[i] {
			distances[i][b] ^= key[b]
		}
	}
	slices.SortFunc(order, func(a, b int) int { return bytes.Compare(distances[a][:], distances[b][:]) })
	if close := lightest(order[:nearby]); loads[close] < mean {
		return close
	}
	return lightest(order)
}
