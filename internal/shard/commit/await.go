package commit

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/read"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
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

// committedIn returns the keys of the commit records in some spans of the log. It skips the writes' chunks.
func committedIn(ctx context.Context, session *read.Session, spans region.Spans, below uint64) (records region.Spans, err error) {
	for len(spans) > 0 && err == nil {
		var rest region.Spans
		err = session.Entries(ctx, spans, func(e store.Entry) bool {
			key := logkey.Of(e.Key)
			if stamp := logkey.UnfinishedSince(e); stamp != 0 && stamp < below {
				records = append(records, region.Point(logkey.Value(key)))
			}
			if bytes.HasPrefix(e.Key, key.ChunkPrefix()) {
				rest = spans.From(key.PastChunks())
				return false
			}
			return true
		})
		spans = rest
	}
	return records, err
}
