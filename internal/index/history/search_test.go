package history_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// The notes are stored directly, since so many commits would take long. They all lie in two buckets.
func TestSearchingAndListingFullBuckets(t *testing.T) {
	const count = 3000
	tell(t, week, func(s story.Story) {
		last, began := uint64(commit(s, s.Nodes[0], "", story.Quads(1), nil).ID), s.Script.Now().Add(-time.Hour)
		stampOf := func(i int) uint64 { return last - uint64(count-i)*logkey.Slots/2 }
		timeOf := func(i int) time.Time { return began.Add(time.Duration(i) * time.Second) }
		// Every seventh comes from a node whose clock is a minute behind.
		isLate := func(i int) bool { return i%7 == 3 }
		s.Must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			var notes shard.Entries
			for i := range count {
				note := &protocol.CommitNote{Time: timeOf(i).UnixMicro(), Message: fmt.Sprintf("%0100d", i)}
				if isLate(i) {
					note.Time = timeOf(i - 60).UnixMicro()
				}
				value, err := proto.Marshal(note)
				s.Must(err)
				notes.Add(logkey.Note(stampOf(i)), value, false)
			}
			return m.Shards.Set(ctx, &notes, last)
		}))
		for _, i := range []int{-1, 0, 2, 127, 128, 1500, count - 130, count - 2} {
			next := i + 1
			if isLate(next) {
				next++
			}
			s.Must(withPast(s, func(ctx context.Context, _ *swarm.Member, past *history.Past) error {
				stamp, err := past.At(ctx, timeOf(i).Format(time.RFC3339Nano), 0)
				s.Expect(stamp == stampOf(next)-1, "the time of commit %d stands for %x, and not %x: %v", i, stamp, stampOf(next)-1, err)
				return err
			}))
		}
		listed := logOf(s, rdf.Pattern{}, "", history.NoLimit)
		s.Expect(len(listed) == count+1, "the log has %d commits", len(listed))
		for i, c := range listed {
			s.Expect(uint64(c.ID) == stampOf(count-i), "the log has %s at %d", c.ID, i)
		}
	})
}
