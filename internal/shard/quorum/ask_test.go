package quorum

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/protocol"
)

// holders answers every part as live, unless the peer is down, and notes the calls that each peer gets.
type holders struct {
	down  string
	mu    sync.Mutex
	parts map[string][]int
}

func (h *holders) Call(_ context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.parts[peer] = append(h.parts[peer], len(req.Parts))
	if strings.Contains(h.down, peer) {
		return nil, errors.New("it is down")
	}
	resp := &protocol.Response{}
	for range req.Parts {
		resp.Answers = append(resp.Answers, &protocol.Answer{Standing: meta.Live})
	}
	return resp, nil
}

// askTwoShards puts a question to b, c and d, who hold both shards.
func askTwoShards(t *testing.T, down string, q Question) (*holders, []*Result) {
	env, s := localtest.NewEnv(t), localtest.OpenStore(t, vfs.NewMem(), 1)
	guard := fitness.New(env, s, true, env.Runtime.NewBell(), func(u *fitness.Unfit) { t.Error(u) })
	localtest.Must(t, errors.Join(guard.LoadLosses(), guard.LoadAges()))
	voters := []*protocol.Holder{{Peer: "b", Incarnation: 2}, {Peer: "c", Incarnation: 3}, {Peer: "d", Incarnation: 4}}
	q.Shards, q.Op = []*protocol.Shard{{Id: 1, Holders: voters}, {Id: 2, Holders: voters}}, ProbeOp(false)
	h := &holders{down: down, parts: map[string][]int{}}
	results, err := New(env, clock.New(env, s), guard, h, nil, nil, nil, nil).Ask(t.Context(), q)
	localtest.Must(t, err)
	env.Runtime.(*run.System).Wait()
	return h, results
}

func TestEachHolderGetsOneCallForAllItsShards(t *testing.T) {
	h, _ := askTwoShards(t, "", Question{})
	if got := fmt.Sprint(h.parts); got != "map[b:[2] c:[2] d:[2]]" {
		t.Errorf("the calls had the parts %s", got)
	}
}

func TestAMajorityIsFoundIfThereIsOne(t *testing.T) {
	for _, thrifty := range []bool{false, true} {
		for _, down := range []string{"", "b", "c", "d", "bc", "cd", "bcd"} {
			_, results := askTwoShards(t, down, Question{Thrifty: thrifty})
			for _, r := range results {
				if want := len(down) < 2; r.MostLive() != want || r.Reachable() != want {
					t.Errorf("with %q down and thrifty %v, the replies are %v", down, thrifty, r.Replies)
				}
			}
		}
	}
}
