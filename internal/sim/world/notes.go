package world

import (
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// watchNotes sees each call that a node serves, its own included.
func (w *World) watchNotes(req *protocol.Request) error {
	if w.Noted == nil || req.GetApply() == nil {
		return nil
	}
	batches, err := deliver.EntriesOf(req.Parts)
	w.Fail(err)
	for _, packed := range batches {
		for u := store.Unpack(packed); u.Next(); {
			if stamp := logkey.StampOfNote(u.Key); stamp != 0 {
				note := &protocol.CommitNote{}
				w.Fail(proto.Unmarshal(u.Value, note))
				w.Noted(stamp, note)
			}
		}
	}
	return nil
}
