package swarm_test

import (
	"context"
	"errors"
	"fmt"
	"runtime/metrics"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// The fuzz targets for what peers send are all in this package, so that it is compiled for fuzzing only once.

const (
	// patience is the virtual time after which work counts as hung.
	patience = 20 * time.Minute
	// One input may allocate baseAllocation, and allocationPerByte for each of its bytes.
	baseAllocation    = 256 << 20
	allocationPerByte = 1 << 10
)

func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// frugally fails the test if work on an input allocates far more than its size explains.
func frugally(t *testing.T, inputBytes int, work func()) {
	t.Helper()
	before := allocated()
	work()
	if used := allocated() - before; used > baseAllocation+allocationPerByte*uint64(inputBytes) {
		t.Errorf("an input of %d bytes allocated %d MiB", inputBytes, used>>20)
	}
}

func encode(m proto.Message) []byte {
	data, err := proto.Marshal(m)
	if err != nil {
		panic(err)
	}
	return data
}

var (
	stored = story.Quads(60)
	pairs  = source.Interest{Query: `SELECT * { ?a <x:p0> ?b . ?a <x:p1> ?c }`, Match: source.MatchChain}
	anyP0  = source.Interest{Pattern: rdf.Pattern{P: "<x:p0>"}}
)

// scene is a simulated swarm with quads, an event subscription and a chain. Its last node is a client.
type scene struct {
	story.Story
	holder, client *world.Node
}

// play returns a panic as an error too.
func play(seed uint64, holders int, script func(*scene) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	s := &scene{Story: story.Story{World: world.New(seed, member.Settings{
		Replicas: 3, Bucket: 24, Balance: "overall", RepairAfter: story.RepairAfter,
	})}}
	s.KeepTombstones = story.KeepTombstones
	return s.Run(func() error {
		for range holders {
			s.holder = s.Add()
		}
		s.Settled()
		s.Change(s.holder, stored, nil)
		for i, interest := range []source.Interest{anyP0, pairs} {
			s.Must(s.holder.Do(func(ctx context.Context, m *swarm.Member) error {
				return subscribeOnce(ctx, m, fmt.Sprint("n", i), interest)
			}))
		}
		s.Change(s.holder, []rdf.Quad{{S: "<x:a>", P: "<x:p0>", O: "<x:b>"}}, nil)
		s.Settled()
		s.client = s.Add()
		s.client.Role = member.Client
		s.Script.Sleep(time.Second)
		return script(s)
	})
}

func subscribeOnce(ctx context.Context, m *swarm.Member, name string, interest source.Interest) error {
	feed, err := m.Notifier().Subscribe(ctx, name, interest)
	if err != nil {
		return err
	}
	return feed.Close(ctx)
}

// attempt returns the error of some work at a node, and ends the run if the work hangs.
func (s *scene) attempt(at *world.Node, work func(context.Context, *swarm.Member) error) (err error) {
	ended, bell, process := false, s.Script.NewBell(), at.Process
	at.Process.Go(func() {
		err, ended = work(context.Background(), at.Member), true
		bell.Ring()
	})
	s.Must(bell.Wait(context.Background(), patience))
	// A member that is shown a false age, or told that it is lost, sets its store aside and starts again.
	if at.Process != process && len(at.Unfit) > 0 {
		return at.Unfit[0]
	}
	s.Expect(ended, "%s is still at work after %v", at.Name, patience)
	return err
}

// call has the holder serve a request, and expects an answer that can be sent.
func (s *scene) call(req *protocol.Request) (resp *protocol.Response) {
	s.Must(s.attempt(s.holder, func(ctx context.Context, m *swarm.Member) error {
		resp = m.Handle(ctx, req)
		if resp == nil {
			return errors.New("there is no response")
		}
		_, err := proto.Marshal(resp)
		return err
	}))
	return resp
}

// stage keeps a scene of one holder from input to input, since making it takes far longer than any of them.
type stage struct {
	// lasts is how many inputs one scene serves.
	lasts, served int
	scripts       chan func(*scene)
	results       chan error
}

func newStage(tb testing.TB, lasts int) *stage {
	st := &stage{lasts: lasts}
	tb.Cleanup(func() { st.clear(tb) })
	return st
}

// clear ends the scene, if there is one.
func (st *stage) clear(tb testing.TB) {
	if st.scripts == nil {
		return
	}
	close(st.scripts)
	st.scripts = nil
	if err := <-st.results; err != nil {
		tb.Error(err)
	}
}

func (st *stage) run(tb testing.TB, script func(*scene)) {
	tb.Helper()
	st.served++
	if st.served%st.lasts == 0 {
		st.clear(tb)
	}
	if st.scripts == nil {
		scripts, results := make(chan func(*scene), 1), make(chan error)
		st.scripts, st.results = scripts, results
		go func() {
			results <- play(1, 1, func(s *scene) error {
				for script := range scripts {
					script(s)
					results <- nil
				}
				return nil
			})
		}()
	}
	st.scripts <- script
	if err := <-st.results; err != nil {
		st.scripts = nil
		tb.Fatal(err)
	}
}

// meddler stands between a node and the network.
type meddler func(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error)

func (m meddler) Call(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	return m(ctx, peer, req)
}

// meddle lets two functions replace a node's requests and the responses to them, until it is undone.
// They must not change what they are given. The CAN's own calls pass untouched.
func meddle(n *world.Node, request func(*protocol.Request) *protocol.Request, response func(*protocol.Response) *protocol.Response) (undo func()) {
	m := n.Member
	network := m.Transport
	m.Transport = meddler(func(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
		resp, err := network.Call(ctx, peer, request(req))
		if err != nil {
			return nil, err
		}
		return response(resp), nil
	})
	m.Shards.Transport = m.Transport
	return func() { m.Transport, m.Shards.Transport = network, network }
}

func same[T any](message T) T { return message }
