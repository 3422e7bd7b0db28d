package shard

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// maxAwaitPause is the longest time between two looks at the log.
const maxAwaitPause = time.Second

// AwaitWrites returns once the writes that were committed before the call have
// reached every index, or fails when patience runs out.
func (n *Node) AwaitWrites(ctx context.Context, patience time.Duration) error {
	deadline := n.Runtime.Now().Add(patience)
	unfinished, err := n.committedIn(ctx, region.Spans{region.Prefix([]byte{LogSpace})})
	for pause := closeDelay; err == nil && len(unfinished) > 0; pause = min(2*pause, maxAwaitPause) {
		if n.Runtime.Now().After(deadline) {
			return fmt.Errorf("%w: %d earlier writes are still being delivered", fault.ErrUnavailable, len(unfinished))
		}
		if err = run.Sleep(ctx, n.Runtime, pause); err == nil {
			unfinished, err = n.committedIn(ctx, unfinished)
		}
	}
	return err
}

// committedIn returns the keys of the commit records in some spans of the log. It skips the writes' chunks.
func (n *Node) committedIn(ctx context.Context, spans region.Spans) (records region.Spans, err error) {
	session := n.NewSession()
	for len(spans) > 0 && err == nil {
		var rest region.Spans
		err = session.Entries(ctx, spans, func(e store.Entry) bool {
			key := logKeyOf(e.Key)
			if stamp := unfinishedSince(e); stamp != 0 && stamp != math.MaxUint64 {
				records = append(records, region.Point(suffixed(key, valueSuffix)))
			}
			if len(e.Key) > len(key) && e.Key[len(key)] == chunkSuffix {
				rest = spans.From(suffixed(key, chunkSuffix+1))
				return false
			}
			return true
		})
		spans = rest
	}
	return records, err
}
