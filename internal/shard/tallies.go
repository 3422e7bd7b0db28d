package shard

import (
	"encoding/binary"
	"errors"

	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// talliesRecord is there only between a clean stop and the next start. It holds the
// size of a keptTally in one byte, and then one for each live copy.
const talliesRecord = "tallies"

type keptTally struct {
	Shard uint64
	Tally store.Tally
}

// KeepTallies spares the next start from reading the whole store. Call it last,
// when the node has stopped and all its goroutines have ended.
func (n *Node) KeepTallies() (err error) {
	if n.Fitness() != nil {
		return nil
	}
	value := []byte{byte(binary.Size(keptTally{}))}
	for _, c := range n.copiesIn(live) {
		if c.tally == nil {
			continue
		}
		if value, err = binary.Append(value, binary.BigEndian, keptTally{c.shard.Id, *c.tally}); err != nil {
			return err
		}
	}
	return errors.Join(n.Store.SetRecords(store.Record{Name: talliesRecord, Value: value}), n.saveSightings())
}

// takeTallies passes over those of another size, which another version has kept.
func (n *Node) takeTallies() error {
	value, err := n.Store.Record(talliesRecord)
	if len(value) == 0 {
		return err
	}
	var kept keptTally
	size := binary.Size(kept)
	for rest := value[1:]; int(value[0]) == size && len(rest) >= size; rest = rest[size:] {
		if _, err := binary.Decode(rest, binary.BigEndian, &kept); err != nil {
			return err
		}
		if c := n.copies[kept.Shard]; c != nil && c.standing == live {
			c.counted(kept.Tally)
		}
	}
	return n.persist(store.Record{Name: talliesRecord})
}
