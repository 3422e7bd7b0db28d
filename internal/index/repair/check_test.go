package repair_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

func check(s story.Story, mend bool) (report status.Check) {
	s.Must(s.Up()[0].Do(func(ctx context.Context, m *swarm.Member) (err error) {
		report, err = m.Repairer.Check(ctx, mend)
		return err
	}))
	return report
}

func loaded(s story.Story, count int) []rdf.Quad {
	quads := story.Quads(count)
	s.Change(s.Nodes[0], quads, nil)
	s.Settled()
	return quads
}

// erase takes a quad's entries in some spaces off disks, behind their holders' backs.
func erase(s story.Story, q rdf.Quad, spaces string, nodes ...*world.Node) {
	new(quadkey.Encoder).Keys(q, func(key, _ []byte) {
		for _, n := range nodes {
			if strings.IndexByte(spaces, key[0]) >= 0 {
				s.Must(n.Member.Store.Erase(region.Set{Spans: region.Spans{region.Point(slices.Clone(key))}}, nil))
			}
		}
	})
}

func TestCheckFindsAndMendsDamage(t *testing.T) {
	for name, c := range map[string]struct {
		spaces, example string
		quad, nodes     int
	}{
		"one copy of one ordering":    {"P", "is missing from 1 of 3 copies in pos", 0, 1},
		"one copy of every ordering":  {"SPORC", "1 of 3 copies in can", 1, 1},
		"every copy of the suffixes":  {"R", "is missing from 3 of 3 copies in suffix", 1, 3},
		"a long object in the DHT":    {"SPOR", "3 of 3 copies in spo", 2, 3},
		"every copy of the CAN's one": {"C", "3 of 3 copies in can", 3, 3},
	} {
		t.Run(name, func(t *testing.T) {
			story.Tell(t, 1, 3, 3, func(s story.Story) {
				quads := loaded(s, 40)
				report := check(s, false)
				s.Expect(report.Agree && report.Quads == 40 && report.Copies == 3*report.Shards, "before the damage: %+v", report)

				erase(s, quads[c.quad], c.spaces, s.Nodes[:c.nodes]...)
				report = check(s, false)
				s.Expect(!report.Agree && report.Damaged == 1 && strings.Contains(report.Examples[0], c.example), "after the damage: %+v", report)

				erase(s, quads[c.quad+4], c.spaces, s.Nodes[:c.nodes]...)
				report = check(s, true)
				s.Expect(report.Agree && report.Mending.Restored > 0, "after mending: %+v, %+v", report, report.Mending)
				s.Settled()
				for _, n := range s.Nodes {
					s.ExpectContents(n, quads)
				}
			})
		})
	}
}

func TestMendingKeepsDeletedQuadsDeletedAndOwnsUpToLostText(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		quads := loaded(s, 12)
		s.Change(s.Nodes[0], nil, quads[:1])
		s.Script.Sleep(100 * time.Millisecond)
		erase(s, quads[0], "O", s.Nodes...)
		new(quadkey.Encoder).Keys(quads[0], func(key, _ []byte) {
			var old store.Packer
			old.Add(store.Entry{Key: key, Version: store.NewVersion(1, true)})
			_, err := s.Nodes[1].Member.Store.Merge([][]byte{old.Bytes})
			s.Must(err)
		})
		erase(s, quads[2], "SC", s.Nodes...)
		report := check(s, true)
		s.Expect(report.Agree && *report.Mending == status.Mending{Removed: 1, Lost: 1}, "%+v, %+v", report, report.Mending)
		s.ExpectContents(s.Nodes[1], slices.Concat(quads[1:2], quads[3:]))
	})
}

func TestWritesAndMovesUnderWayAreNotDamage(t *testing.T) {
	for seed := range uint64(3) {
		story.Tell(t, seed, 4, 3, func(s story.Story) {
			quads, checked, writers := story.Quads(200), false, 2
			for range writers {
				s.Script.Go(func() {
					for ; !checked; s.Script.Sleep(20 * time.Millisecond) {
						put, deleted := s.Rand.IntN(190), s.Rand.IntN(195)
						s.Change(s.Nodes[s.Rand.IntN(4)], quads[put:put+10], quads[deleted:deleted+5])
					}
					writers--
				})
			}
			s.Add()
			s.Script.Sleep(200 * time.Millisecond)
			for range 2 {
				report := check(s, false)
				s.Expect(report.Damaged == 0 && report.Quads > 0, "%+v", report)
			}
			for checked = true; writers > 0; {
				s.Script.Sleep(time.Second)
			}
		})
	}
}

func TestCheckDoesNotVouchForCopiesOutOfReach(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		loaded(s, 12)
		s.Nodes[2].Crash()
		report := check(s, false)
		s.Expect(!report.Agree && report.Damaged == 0 && len(report.Unread) == 1 && strings.HasPrefix(report.Unread[0], "node02"), "%+v", report)
	})
}

func TestDamageBeyondMemoryIsMendedInParts(t *testing.T) {
	story.Tell(t, 1, 1, 1, func(s story.Story) {
		quads := story.Quads(24)
		for i := range quads {
			quads[i].G, quads[i].O = "", rdf.Literal(strings.Repeat(string(rune('A'+i)), 1<<20))
		}
		// They are too few to split their zone, whose copy gives more than one listing holds.
		s.Change(s.Nodes[0], quads, nil)
		s.Settled()
		for _, q := range quads {
			erase(s, q, "S", s.Nodes...)
		}
		report := check(s, true)
		s.Expect(report.Agree && *report.Mending == status.Mending{Restored: len(quads)}, "%+v", report.Mending)
		s.ExpectContents(s.Nodes[0], quads)
	})
}
