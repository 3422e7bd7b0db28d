package history

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/protocol"
)

// section is the one of the charter that holds the swarm's protocol.HistoryRecord.
const section = "history"

// readRecord makes no call, unless the node has heard of an edition that it lacks. The caller must not change the record.
func readRecord(ctx context.Context, n *shard.Node) (*protocol.HistoryRecord, error) {
	c, err := n.Charter.CatchUp(ctx)
	if err != nil {
		return nil, err
	}
	return charter.Decoded(c, section, decodeRecord)
}

func decodeRecord(value []byte) (*protocol.HistoryRecord, error) {
	record := &protocol.HistoryRecord{}
	if err := proto.Unmarshal(value, record); err != nil {
		return nil, fmt.Errorf("the record of the swarm's history is malformed: it reads %.16x", value)
	}
	// A record that `recover` could not save says nothing, and then the history is kept as in a new swarm.
	if record.KeepSeconds == nil {
		record.KeepSeconds = secondsOf(DefaultKeep)
	}
	return record, nil
}

// changeRecord may call change several times.
func changeRecord(ctx context.Context, n *shard.Node, change func(*protocol.HistoryRecord)) error {
	return n.Charter.Agree(ctx, section, func(old []byte) ([]byte, error) {
		record, err := decodeRecord(old)
		if err != nil {
			return nil, err
		}
		change(record)
		return proto.Marshal(record)
	})
}

// cutTo gives up for good what lies before a horizon.
func cutTo(record *protocol.HistoryRecord, p *Past) {
	record.Cut, record.CutTime = max(record.Cut, p.Horizon), max(record.CutTime, p.HorizonTime.UnixMicro())
}

func keepOf(record *protocol.HistoryRecord) time.Duration {
	return time.Duration(min(record.GetKeepSeconds(), uint64(MaxAge/time.Second))) * time.Second
}

func secondsOf(keep time.Duration) *uint64 { return new(uint64(keep / time.Second)) }
