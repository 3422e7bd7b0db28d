package reason

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	running  = protocol.Run_STATE_RUNNING
	complete = protocol.Run_STATE_COMPLETE
)

func decodeRun(value []byte) (*protocol.Run, error) {
	r := &protocol.Run{}
	if err := proto.Unmarshal(value, r); err != nil {
		return nil, fmt.Errorf("the record of the last reasoning run is malformed: %w", err)
	}
	return r, nil
}

// read returns the latest run without writing anything.
func (s *Service) read(ctx context.Context) (*protocol.Run, error) {
	var value []byte
	err := s.shards.NewSession().Entries(ctx, region.Spans{region.Prefix(s.register)}, func(e store.Entry) bool {
		if _, isValue := shard.RegisterKey(e.Key); isValue {
			value = e.Value
		}
		return true
	})
	if err != nil {
		return nil, err
	}
	return decodeRun(value)
}

// change is shard.Node.Change on the latest run.
func (s *Service) change(ctx context.Context, change func(*protocol.Run) (*protocol.Run, error)) (*protocol.Run, error) {
	value, err := s.shards.Change(ctx, s.register, func(old []byte) ([]byte, error) {
		r, err := decodeRun(old)
		if err == nil {
			r, err = change(r)
		}
		if err != nil {
			return nil, err
		}
		return proto.Marshal(r)
	})
	if err != nil {
		return nil, err
	}
	return decodeRun(value)
}
