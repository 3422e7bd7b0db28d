package campaign

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/subscribe/subscribetest"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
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

func TestCommitStoresNoAnchorOnceItsRegisterMayBeForgotten(t *testing.T) {
	play(t, 3, 1000, func(s scene) {
		s.must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			w := m.Shards.NewWrite()
			defer w.Abort()
			s.must(w.Add(ctx, postChunkOf(nil)))
			s.must(w.Prepare(ctx, shard.Terms{Notes: []*protocol.CommitNote{{}}}))
			s.must(m.Shards.Finish(ctx, w.Key()))
			s.must(run.Sleep(ctx, m.Shards.Runtime, 5*time.Minute))
			s.must(w.Add(ctx, postChunkOf(make([]byte, 64<<10))))
			w.Withdraw()
			_, err := shardtest.Commit(ctx, w)
			s.expect(err != nil && fault.OutcomeOf(err) == fault.Refused, "the write ended with %v", err)
			return nil
		}))
	})
}

// The log's floor follows the clock, but for a shard with an unfinished write. A merge has the higher of two floors.
func TestCommitIsFinishedThoughItsLogHasMergedWithALaterFloor(t *testing.T) {
	play(t, 3, 1000, func(s scene) {
		writer, other, wholeLog := s.Nodes[0], s.Nodes[1], region.Set{Spans: region.Spans{region.Prefix([]byte{shard.LogSpace})}}
		// So small a swarm merges the halves as soon as it may.
		mayMerge := false
		s.Intercept = func(_, _ *world.Node, req *protocol.Request) error {
			if req.GetApply().GetAhead() || req.GetVote().GetMotion().GetFollow() != nil && !mayMerge {
				return errors.New("the call does not get through")
			}
			return nil
		}
		s.must(other.Do(func(ctx context.Context, m *swarm.Member) error {
			roots, err := m.Shards.Cover(ctx, wholeLog, nil)
			for _, root := range roots {
				err = errors.Join(err, subscribetest.Halve(ctx, m.Shards, root))
			}
			return err
		}))
		expectLogShards := func(want int) {
			s.must(other.Do(func(ctx context.Context, m *swarm.Member) error {
				all, err := m.Shards.Survey(ctx, wholeLog)
				s.expect(err != nil || len(all) == want, "the log has %d shards, not %d", len(all), want)
				return err
			}))
		}
		s.Script.Sleep(5 * time.Second)
		quads := []rdf.Quad{{S: "<x:s>", P: "<x:p>", O: noise(s.Rand, 40<<10)}}
		s.expect(fault.OutcomeOf(change(writer, quads, nil)) == fault.Queued, "the write should be committed, and not delivered")
		s.Script.Sleep(5 * time.Minute)
		expectLogShards(8)
		mayMerge = true
		s.Script.Sleep(5 * time.Minute)
		expectLogShards(4)
		s.Intercept = nil
		s.settle()
		s.expectQuads(other, 1)
	})
}

// postChunkOf returns a chunk that stands for no entries, with some bytes in a field that nothing reads.
func postChunkOf(padding []byte) []byte {
	const unknownField = 100
	return protowire.AppendBytes(protowire.AppendTag([]byte{writing.PostChunk}, unknownField, protowire.BytesType), padding)
}
