package history

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// register holds the swarm's protocol.HistoryRecord.
var register = []byte{keyspace.Records, 'h'}

// readRecord writes nothing, so a node that may only read can call it. The history must be open.
func readRecord(ctx context.Context, n *shard.Node) (*protocol.HistoryRecord, error) {
	var value []byte
	err := n.NewSession().Entries(ctx, region.Spans{region.Prefix(register)}, func(e store.Entry) bool {
		if _, isValue := shard.RegisterKey(e.Key); isValue {
			value = append(value[:0], e.Value...)
		}
		return true
	})
	if err != nil {
		return nil, err
	}
	return decodeRecord(value)
}

func decodeRecord(value []byte) (*protocol.HistoryRecord, error) {
	record := &protocol.HistoryRecord{}
	if err := proto.Unmarshal(value, record); err != nil {
		return nil, fmt.Errorf("the record of the swarm's history is malformed: it reads %.16x", value)
	}
	// A record that `recover` could not save says nothing, and then the history is kept as in a new swarm.
	if len(value) == 0 {
		record.KeepSeconds = uint64(DefaultKeep / time.Second)
	}
	return record, nil
}

// changeRecord returns the record that has been agreed. change may run several times.
func changeRecord(ctx context.Context, n *shard.Node, change func(*protocol.HistoryRecord)) (*protocol.HistoryRecord, error) {
	value, err := n.Change(ctx, register, func(old []byte) ([]byte, error) {
		record, err := decodeRecord(old)
		if err != nil {
			return nil, err
		}
		change(record)
		record.Revision++
		return proto.Marshal(record)
	})
	if err != nil {
		return nil, err
	}
	return decodeRecord(value)
}

// cutTo gives up for good what lies before a horizon.
func cutTo(record *protocol.HistoryRecord, p *Past) {
	record.Cut, record.CutTime = max(record.Cut, p.Horizon), max(record.CutTime, p.HorizonTime.UnixMicro())
}

func keepOf(record *protocol.HistoryRecord) time.Duration {
	return time.Duration(min(record.KeepSeconds, uint64(MaxAge/time.Second))) * time.Second
}
