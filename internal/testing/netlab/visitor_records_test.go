package netlab

import (
	"bytes"
	"crypto/sha256"
	"maps"
	"slices"

	kadpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	record "github.com/libp2p/go-libp2p-record"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/protocol"
)

// checkRecords has the node's DHT refuse a record from a reader and from outsiders, and then take the very same from a member.
func checkRecords(member, reader *caller, outsiders map[string]*caller) {
	t, id := member.t, libp2pprotocol.ID(protocol.KademliaID(member.hello.Swarm))
	const unusedSpace = 0xfe
	fork := &protocol.TrieFork{
		Label: []byte{unusedSpace, 0, 0x80}, Generation: 1,
		Lo: []byte{unusedSpace, 1}, Pivot: []byte{unusedSpace, 2}, Hi: []byte{unusedSpace, 3},
	}
	value, err := proto.Marshal(&protocol.TrieRecord{Node: &protocol.TrieRecord_Fork{Fork: fork}})
	check(t, err)
	sum := sha256.Sum256(fork.Label)
	key := append([]byte("/trie/"), sum[:]...)
	put := &kadpb.Message{Type: kadpb.Message_PUT_VALUE, Key: key, Record: record.MakePutRecord(string(key), value)}
	isStored := func() bool {
		answer := new(kadpb.Message)
		check(t, reader.exchange(id, &kadpb.Message{Type: kadpb.Message_GET_VALUE, Key: key}, answer))
		return bytes.Equal(answer.GetRecord().GetValue(), value)
	}
	for _, c := range append(slices.Collect(maps.Values(outsiders)), reader) {
		if c.isAnswered(id, frame(t, put)) || isStored() {
			t.Errorf("the DHT takes a record from %v", c.hello)
		}
	}
	if !member.isAnswered(id, frame(t, put)) || !isStored() {
		t.Error("the DHT refuses the record from a member too")
	}
}
