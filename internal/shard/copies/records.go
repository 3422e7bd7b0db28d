package copies

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/record"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// The prefixes of the store's records, each followed by a shard ID in hex.
const (
	// Records is the prefix of those of copies.
	Records         = "copy/"
	stageRecords    = "stage/"
	endingRecords   = "ending/"
	decisionRecords = "decision/"
)

func (c *Copy) asRecord(ready bool, vote Vote, m Marks) store.Record {
	return record.Of(Records, c.Shard.Id, &protocol.Copy{
		Shard: c.Shard, Origin: c.Origin, Ready: ready,
		Promised: vote.Promised, Accepted: vote.Accepted, Motion: vote.Motion, Fence: m.Fence, Floor: m.Floor, Collectable: m.Collectable,
	})
}

func (t *Table) readRecord(prefix string, id uint64, m proto.Message) (found bool, err error) {
	value, err := t.store.Record(record.Name(prefix, id))
	if value == nil {
		return false, err
	}
	return true, proto.Unmarshal(value, m)
}

// Load reads the copies and their intents from the store's records.
func (t *Table) Load() error {
	for _, prefix := range []string{Records, stageRecords} {
		records, err := t.store.Records(prefix)
		if err != nil {
			return err
		}
		for _, r := range records {
			var saved protocol.Copy
			if err := proto.Unmarshal(r.Value, &saved); err != nil || !meta.Valid(saved.Shard) {
				return fmt.Errorf("record %s is damaged", r.Name)
			}
			if prefix == stageRecords {
				t.add(t.staged, &Copy{Shard: saved.Shard})
			} else if err := t.loadCopy(&saved); err != nil {
				return err
			}
		}
	}
	return t.Intents.Load(func(id uint64) *protocol.Shard {
		if c := t.copies[id]; c != nil {
			return c.Shard
		}
		return nil
	})
}

func (t *Table) loadCopy(saved *protocol.Copy) error {
	c := &Copy{
		Shard: saved.Shard, Origin: saved.Origin, standing: meta.Pending,
		vote: Vote{saved.Promised, saved.Accepted, saved.Motion}, marks: Marks{saved.Fence, saved.Floor, saved.Collectable},
	}
	if saved.Ready {
		c.standing = meta.Live
	}
	end, err := t.ending(c.Shard.Id)
	if err != nil {
		return err
	}
	if end.Standing != meta.Unknown {
		c.standing, c.decision = meta.Sealed, end.Decision
	}
	t.add(t.copies, c)
	return nil
}
