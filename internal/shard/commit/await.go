package commit

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/read"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxAwaitPause is the longest time between two looks at the log.
const maxAwaitPause = time.Second

// AwaitWrites returns once the writes that were committed before the call have
// reached every index, or fails when patience runs out.
func (co *Coordinator) AwaitWrites(ctx context.Context, patience time.Duration) error {
	return co.awaitWrites(ctx, patience, co.Reader.NewSession, math.MaxUint64)
}

// awaitWrites waits only for the writes that began below a stamp.
func (co *Coordinator) awaitWrites(ctx context.Context, patience time.Duration, newSession func() *read.Session, below uint64) error {
	deadline := co.Runtime.Now().Add(patience)
	unfinished, err := committedIn(ctx, newSession(), region.Spans{region.Prefix([]byte{meta.LogSpace})}, below)
	for pause := closeDelay; err == nil && len(unfinished) > 0; pause = min(2*pause, maxAwaitPause) {
		if co.Runtime.Now().After(deadline) {
			return fmt.Errorf("%w: %d earlier writes are still being delivered", fault.ErrUnavailable, len(unfinished))
		}
		err = run.Sleep(ctx, co.Runtime, pause)
		if err == nil {
			unfinished, err = committedIn(ctx, newSession(), unfinished, below)
		}
	}
	return err
}

// OldestUnfinished returns the lowest stamp of the commits that are still in the log, or the highest there is.
func (co *Coordinator) OldestUnfinished(ctx context.Context) (uint64, error) {
	oldest := uint64(math.MaxUint64)
	err := eachUnfinished(ctx, co.Reader.NewSession(), region.Spans{region.Prefix([]byte{meta.LogSpace})}, func(e store.Entry) {
		var record protocol.Commit
		if proto.Unmarshal(e.Value, &record) == nil && record.Stamp >= store.Era {
			oldest = min(oldest, record.Stamp)
		}
	})
	return oldest, err
}

// committedIn returns the keys of the commit records in some spans of the log.
func committedIn(ctx context.Context, session *read.Session, spans region.Spans, below uint64) (records region.Spans, err error) {
	err = eachUnfinished(ctx, session, spans, func(e store.Entry) {
		if logkey.UnfinishedSince(e) < below {
			records = append(records, region.Point(logkey.Value(logkey.Of(e.Key))))
		}
	})
	return records, err
}

// eachUnfinished visits the commit records in some spans of the log. It skips the writes' chunks.
func eachUnfinished(ctx context.Context, session *read.Session, spans region.Spans, visit func(store.Entry)) (err error) {
	for len(spans) > 0 && err == nil {
		var rest region.Spans
		err = session.Entries(ctx, spans, func(e store.Entry) bool {
			key := logkey.Of(e.Key)
			if stamp := logkey.UnfinishedSince(e); stamp != 0 && stamp != math.MaxUint64 {
				visit(e)
			}
			if bytes.HasPrefix(e.Key, key.ChunkPrefix()) {
				rest = spans.From(key.PastChunks())
				return false
			}
			return true
		})
		spans = rest
	}
	return err
}
