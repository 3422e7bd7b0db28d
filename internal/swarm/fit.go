package swarm

import (
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
)

// fits is the shard layer's Config.Fits: only its cuts narrow a zone, and any other shard is a leaf of a trie.
func fits(s *protocol.Shard) bool {
	if shard.Space(s) == keyspace.CAN {
		return s.Place == nil && region.SpanOf(s.Region).Covers(region.Prefix([]byte{keyspace.CAN}))
	}
	label, _ := pht.Describe(&protocol.TrieRecord{Node: &protocol.TrieRecord_Leaf{Leaf: s}})
	return label != nil
}
