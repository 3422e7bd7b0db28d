package campaign

import (
	"bytes"
	"context"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
)

// The voters collect the mark of closing one by one. A record that came meanwhile would be both agreed and reported as aborted.
func TestCommitNeverUsesARegisterThatWasClosed(t *testing.T) {
	for name, chunk := range map[string][]byte{"small": {writing.PostChunk}, "large": postChunkOf(make([]byte, 64<<10))} {
		t.Run(name, func(t *testing.T) {
			play(t, 3, 1000, func(s scene) {
				s.must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
					w := m.Shards.NewWrite()
					defer w.Abort()
					s.must(w.Add(ctx, chunk))
					s.must(w.Prepare(ctx, shard.Terms{Notes: []*protocol.CommitNote{{}}}))
					closed := w.Key()
					s.must(m.Shards.Finish(ctx, closed))
					w.Withdraw()
					s.must(run.Sleep(ctx, m.Shards.Runtime, 5*time.Minute))
					for _, n := range s.Nodes {
						mark, err := n.Member.Store.Get(logkey.Promise(closed))
						s.expect(err == nil && mark.Version == 0, "%s has not collected the mark (%v)", n.Name, err)
					}

					w.Truncate(0)
					s.must(w.Add(ctx, chunk))
					_, err := shardtest.Commit(ctx, w)
					if name == "large" {
						s.expect(err != nil && fault.OutcomeOf(err) == fault.Refused, "it is tied to its register, and ended with %v", err)
					} else {
						s.expect(err == nil && !bytes.Equal(w.Key(), closed), "it should commit in a new register (%v)", err)
					}
					return nil
				}))
			})
		})
	}
}

// postChunkOf returns a chunk that stands for no entries, with some bytes in a field that nothing reads.
func postChunkOf(padding []byte) []byte {
	const unknownField = 100
	return protowire.AppendBytes(protowire.AppendTag([]byte{writing.PostChunk}, unknownField, protowire.BytesType), padding)
}
