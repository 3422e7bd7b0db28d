package dht

import (
	"context"
	"crypto/sha256"
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
)

// Records is the Kademlia DHT, as the index uses it.
type Records interface {
	Put(ctx context.Context, key string, value []byte) error
	// Get returns the first copy of a record that it finds, and GetBest the best within reach.
	Get(ctx context.Context, key string) ([]byte, error)
	GetBest(ctx context.Context, key string) ([]byte, error)
}

func recordKey(label pht.Label) string {
	sum := sha256.Sum256(label)
	return string(sum[:])
}

var errBadRecord = errors.New("the record is not a trie node under its own label")

// parseRecord returns a record and its generation, if it is fit to be kept under key.
func parseRecord(key string, value []byte) (*protocol.TrieRecord, uint64, error) {
	record := &protocol.TrieRecord{}
	if proto.Unmarshal(value, record) != nil {
		return nil, 0, errBadRecord
	}
	label, generation := pht.Describe(record)
	if label == nil || recordKey(label) != key || record.GetLeaf() != nil && !shard.Valid(record.GetLeaf()) {
		return nil, 0, errBadRecord
	}
	return record, generation, nil
}

// Validator admits trie nodes to the DHT, and prefers the highest generation.
type Validator struct{}

// Validate returns why a record must not be stored, or nil.
func (Validator) Validate(key string, value []byte) error {
	_, _, err := parseRecord(key, value)
	return err
}

// Select returns the index of the newest of a key's records.
func (Validator) Select(key string, values [][]byte) (int, error) {
	best, highest := -1, uint64(0)
	for i, value := range values {
		if _, generation, err := parseRecord(key, value); err == nil && (best < 0 || generation > highest) {
			best, highest = i, generation
		}
	}
	if best < 0 {
		return 0, errBadRecord
	}
	return best, nil
}

// Publish puts a leaf's record, and that of the fork which the leaf answers for.
// Every fork has exactly one such leaf, so publishing all leaves publishes the trie.
func Publish(ctx context.Context, records Records, leaf *protocol.Shard) error {
	nodes := []*protocol.TrieRecord{{Node: &protocol.TrieRecord_Leaf{Leaf: leaf}}}
	if fork := leaf.Place.GetFork(); fork != nil {
		nodes = append(nodes, &protocol.TrieRecord{Node: &protocol.TrieRecord_Fork{Fork: fork}})
	}
	for _, node := range nodes {
		value, err := proto.Marshal(node)
		if err != nil {
			return err
		}
		label, _ := pht.Describe(node)
		if err := records.Put(ctx, recordKey(label), value); err != nil {
			return err
		}
	}
	return nil
}
