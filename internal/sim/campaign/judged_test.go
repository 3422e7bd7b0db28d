package campaign

import (
	"context"
	"errors"
	"testing"
	"time"

	commits "github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/history"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// trial is a story that arranges one rare order of events, and leaves the verdict to the campaign's judge.
type trial struct {
	story.Story
	client story.Client
	// outsider holds no shard, so Intercept sees all its calls.
	holders  []*world.Node
	outsider *world.Node
}

func judge(t *testing.T, script func(trial)) {
	t.Helper()
	judgeSeed(t, 1, script)
}

func judgeSeed(t *testing.T, seed uint64, script func(trial)) {
	t.Helper()
	story.Tell(t, seed, 3, 3, func(s story.Story) {
		tr := trial{Story: s, client: newClient(s.World, &history.History{}, func(source.CommitID) {}), holders: s.Nodes}
		tr.outsider = s.Add()
		tr.outsider.Role = member.Client
		s.Script.Sleep(10 * time.Second)
		script(tr)
		s.Intercept = nil
		s.Heal()
		s.Script.Sleep(10 * time.Second)
		tr.read(tr.holders[0], rdf.Pattern{})
		s.Must(tr.client.History.Replay())
	})
}

func (tr trial) write(at *world.Node, changes story.Changes) {
	tr.Must(at.Do(func(ctx context.Context, m *swarm.Member) error { return tr.client.Write(ctx, m.Graph(""), changes) }))
}

func (tr trial) read(at *world.Node, pattern rdf.Pattern) (quads []rdf.Quad) {
	tr.Must(at.Do(func(ctx context.Context, m *swarm.Member) (err error) {
		quads, err = tr.client.Read(m.Graph(reading.DHT).Read(), false).Scan(ctx, source.ForPattern(pattern))
		return err
	}))
	return quads
}

// stall makes a write at the outsider, and does something else while some of its calls are held up.
func (tr trial) stall(changes story.Changes, held func(*protocol.Request) bool, meanwhile func()) {
	var reached, released, ended bool
	earlier := tr.Intercept
	tr.Intercept = func(from, to *world.Node, req *protocol.Request) error {
		for from == tr.outsider && held(req) && !released {
			reached = true
			from.Process.Sleep(10 * time.Millisecond)
		}
		if earlier != nil {
			return earlier(from, to, req)
		}
		return nil
	}
	tr.Script.Go(func() { tr.write(tr.outsider, changes); ended = true })
	tr.await(&reached)
	meanwhile()
	released = true
	tr.await(&ended)
}

func isDecision(req *protocol.Request) bool { return req.GetRegister() != nil }

func isCount(req *protocol.Request) bool {
	return string(req.GetRead().GetProgram()) == commits.CountProgram
}

// startUpdate runs a transaction at a holder, in the background.
func (tr trial) startUpdate(ended *bool, run func(context.Context, *swarm.Member, *story.Reader) (story.Changes, error)) {
	tr.Script.Go(func() {
		tr.Must(tr.holders[0].Do(func(ctx context.Context, m *swarm.Member) error {
			u := story.Update{Run: func(ctx context.Context, r *story.Reader) (story.Changes, error) { return run(ctx, m, r) }}
			_, err := tr.client.Transact(ctx, m.Graph(""), u)
			return err
		}))
		*ended = true
	})
}

func (tr trial) await(flag *bool) {
	for deadline := tr.Elapsed() + time.Minute; !*flag; tr.Script.Sleep(time.Millisecond) {
		tr.Expect(tr.Elapsed() < deadline, "the write never got that far")
	}
}

// readFarAhead reads at a stamp that is an hour beyond all others.
func (tr trial) readFarAhead(at *world.Node) {
	tr.Must(at.Do(func(_ context.Context, m *swarm.Member) error {
		return m.Shards.Promise(m.Shards.Frontier() + uint64(time.Hour.Microseconds()))
	}))
	tr.read(at, rdf.Pattern{})
}

// cutPower crashes all the holders at once, and starts them again.
func (tr trial) cutPower() {
	for _, n := range tr.holders {
		n.Crash()
	}
	for _, n := range tr.holders {
		n.Start()
	}
	tr.Script.Sleep(2 * time.Second)
}

// renewShards replaces each shard of the subject index by one like it.
func (tr trial) renewShards() {
	tr.Must(tr.holders[0].Do(func(ctx context.Context, m *swarm.Member) error {
		shards, err := m.Shards.Cover(ctx, keyspace.Keys(keyspace.SPO), nil)
		for i, s := range shards {
			err = errors.Join(err, m.Shards.Propose(ctx, shards[i:i+1], []*protocol.Shard{{Region: s.Region, Place: s.Place, Holders: s.Holders}}))
		}
		return err
	}))
}

func TestCommitLandsAboveTheReadThatPushedIt(t *testing.T) {
	judge(t, func(tr trial) {
		quads := story.Quads(2)
		tr.stall(story.Changes{Puts: quads[:1]}, isDecision, func() {
			tr.Script.Sleep(50 * time.Millisecond)
			tr.write(tr.holders[0], story.Changes{Puts: quads[1:]})
			tr.Expect(len(tr.read(tr.holders[1], rdf.Pattern{})) == 1, "the read has waited for the write")
		})
	})
}

func TestCommitLandsAboveAReadFromBeforeACrash(t *testing.T) {
	judge(t, func(tr trial) {
		// Only the read tells the holders of this frontier.
		tr.readFarAhead(tr.outsider)
		tr.Partition(tr.outsider)
		tr.cutPower()
		tr.write(tr.holders[0], story.Changes{Puts: story.Quads(1)})
	})
}

func TestCommitLandsAboveAReadAfterItsHoldersCrashed(t *testing.T) {
	judge(t, func(tr trial) {
		tr.stall(story.Changes{Puts: story.Quads(1)}, isDecision, func() {
			tr.cutPower()
			tr.readFarAhead(tr.holders[0])
		})
	})
}

// The delete has found its quad absent, below the large write that puts it. In a few seeds its ballot then meets that of another push.
func TestCommitThatIsPushedPastALargeWriteIsCountedAgain(t *testing.T) {
	for seed := range uint64(60) {
		judgeSeed(t, 1+seed, func(tr trial) {
			second, quads := tr, []rdf.Quad{{S: "<x:s>", P: label, O: "<x:o>"}, {S: "<x:s>", P: label, O: noise(tr.Rand, 40<<10)}}
			second.outsider = tr.Add()
			second.outsider.Role = member.Client
			tr.Script.Sleep(10 * time.Second)
			tr.stall(story.Changes{Puts: quads}, isCount, func() {
				second.stall(story.Changes{Deletes: quads[:1]}, isDecision, func() { tr.readFarAhead(tr.holders[0]) })
			})
		})
	}
}

func TestCommitThatIsNotDeliveredShowsInTheHeirs(t *testing.T) {
	judge(t, func(tr trial) {
		tr.stall(story.Changes{Puts: story.Quads(9)}, func(req *protocol.Request) bool { return req.GetApply() != nil }, func() {
			tr.renewShards()
			tr.read(tr.holders[1], rdf.Pattern{})
		})
	})
}

func TestCommitIsCountedThoughShardsMoveAndFloorsRise(t *testing.T) {
	judge(t, func(tr trial) {
		quads := story.Quads(60)
		tr.write(tr.holders[0], story.Changes{Puts: quads})
		large := story.Changes{Deletes: quads[:1], Puts: []rdf.Quad{{S: quads[0].S, P: label, O: noise(tr.Rand, 40<<10)}}}
		tr.stall(large, isCount, func() {
			tr.renewShards()
			for range 10 {
				tr.write(tr.holders[1], story.Changes{Deletes: quads[1:]})
				tr.Script.Sleep(4 * time.Second)
			}
		})
	})
}

func TestCommitThatWaitsForRoomHoldsUpNoOther(t *testing.T) {
	judge(t, func(tr trial) {
		small := tr.holders[2]
		small.Crash()
		small.DiskLimit = smallDisk
		small.Start()
		tr.Script.Sleep(10 * time.Second)
		quads, deleted := story.Quads(1), false
		tr.stall(story.Changes{Puts: quads}, func(req *protocol.Request) bool { return req.GetReserve() != nil }, func() {
			tr.Script.Go(func() { tr.write(tr.holders[0], story.Changes{Deletes: quads}); deleted = true })
			tr.await(&deleted)
		})
	})
}

// The update has been overtaken, and an older large write, which waits for its turn to be decided, turns its lease away.
func TestCommitOfAnUpdateWaitsQuietlyForALargeWrite(t *testing.T) {
	judge(t, func(tr trial) {
		quads, ended := story.Quads(2), false
		large := story.Changes{Puts: []rdf.Quad{{S: quads[0].S, P: label, O: noise(tr.Rand, 40<<10)}}}
		tr.stall(large, isDecision, func() {
			tr.startUpdate(&ended, func(ctx context.Context, m *swarm.Member, r *story.Reader) (story.Changes, error) {
				found, err := r.Scan(ctx, anything)
				if len(found) == 0 && err == nil {
					err = tr.client.Write(ctx, m.Graph(""), story.Changes{Puts: quads[:1]})
				}
				return story.Changes{Puts: quads[1:]}, err
			})
			tr.Script.Sleep(time.Second)
			calls := tr.Calls
			tr.Script.Sleep(time.Second)
			tr.Expect(!ended && tr.Calls-calls < 200, "the update has ended (%v), or the swarm makes %d calls a second", ended, tr.Calls-calls)
		})
		tr.await(&ended)
	})
}

// A large update commits above a large write that is stored, and that no read sees yet.
func TestCommitOfAnUpdateWaitsForWhatItCannotReadYet(t *testing.T) {
	judge(t, func(tr trial) {
		large := func() story.Changes {
			return story.Changes{Puts: []rdf.Quad{{S: "<x:s>", P: label, O: noise(tr.Rand, 40<<10)}}}
		}
		ended := false
		tr.stall(large(), isCount, func() {
			tr.startUpdate(&ended, func(ctx context.Context, _ *swarm.Member, r *story.Reader) (story.Changes, error) {
				_, err := r.Scan(ctx, anything)
				return large(), err
			})
			tr.Script.Sleep(2 * time.Second)
		})
		tr.await(&ended)
	})
}
