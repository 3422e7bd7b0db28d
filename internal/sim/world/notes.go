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
	w.watchProposal(req.GetRegister())
	if w.Noted == nil || req.GetApply() == nil {
		return nil
	}
	hasSlot, hasNote := false, false
	batches, err := deliver.EntriesOf(req.Parts)
	w.Fail(err)
	for _, packed := range batches {
		for u := store.Unpack(packed); u.Next(); {
			hasSlot = hasSlot || logkey.IsSlot(u.Key)
			if stamp := logkey.StampOfNote(u.Key); stamp != 0 && len(u.Value) > 0 {
				note := &protocol.CommitNote{}
				w.Fail(proto.Unmarshal(u.Value, note))
				w.Noted(stamp, note)
				hasNote = true
			}
		}
	}
	if stamp := req.GetApply().Stamp; hasSlot && !hasNote && w.proposed[stamp] != nil && w.Uncounted != nil {
		w.Uncounted(stamp, w.proposed[stamp])
	}
	return nil
}

func (w *World) watchProposal(r *protocol.Register) {
	var record protocol.Commit
	if !logkey.IsKey(r.GetKey()) || proto.Unmarshal(r.Value, &record) != nil || !record.Ahead || len(record.Notes) != 1 || record.Notes[0].Unlisted {
		return
	}
	if w.proposed == nil {
		w.proposed = map[uint64]*protocol.CommitNote{}
	}
	w.proposed[record.Stamp] = record.Notes[0]
}
