// Package quorum makes the calls of the shard layer: to one peer, or to the holders of many shards at once.
//
// Ask puts a Question to the holders of some shards in one round trip. Each holder gets one call, with a part for
// each of its shards, and Ask returns a Result for each shard as soon as the question has heard enough. What is enough
// is the asker's to say. Usually it is a live majority of the voters, because any two majorities share a voter.
// A thrifty question goes to the quickest majority first, and to the others only if those fail or are late.
//
// Ask does not try again and does not look for shards that have moved. Package route does that.
//
// Its invariants:
//
//   - A holder is a store and not a peer. A call names the store, so a node with a wiped disk cannot answer for its old one.
//   - Every call and reply carries the ages that package fitness checks, and every reply moves this node's clock.
//   - No answer is believed that comes from a lost store, from a replaced run, or from a peer that may only read.
//   - A Result does not change once Ask has returned, though late calls may still run.
package quorum

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/protocol"
)

// Transport carries calls. One may be lost, repeated or late, but ends in bounded time.
type Transport interface {
	Call(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error)
}

// Handler serves the calls that this node makes to itself.
type Handler interface {
	Handle(ctx context.Context, req *protocol.Request) *protocol.Response
}

// Client makes one node's calls. It is safe for concurrent use.
type Client struct {
	*local.Env
	clock     *clock.Clock
	guard     *fitness.Guard
	transport Transport
	handler   Handler
	shelf     fitness.Shelf
	trusts    func(peer string) bool
	trouble   func(peer string) string

	paces      paces
	neighbours neighbours
	// mu guards inFlight, which counts the unanswered calls to each peer.
	mu       sync.Mutex
	inFlight map[string]int
}

// New returns a Client. trusts, unless nil, is false for a peer that may only read. trouble, unless nil, says why a
// peer is out of reach, if the cause is not that it is gone. The shelf is only for the advice in errors.
func New(
	env *local.Env, clock *clock.Clock, guard *fitness.Guard, transport Transport,
	handler Handler, shelf fitness.Shelf, trusts func(peer string) bool, trouble func(peer string) string,
) *Client {
	return &Client{
		Env: env, clock: clock, guard: guard, transport: transport, handler: handler, shelf: shelf, trusts: trusts, trouble: trouble,
		inFlight: map[string]int{},
	}
}

// maxCallsPerPeer bounds the calls that a slow peer can leave outstanding.
const maxCallsPerPeer = 4096

var (
	errUnbelieved   = errors.New("its answer counts for nothing, since it is not known as a member that may write")
	errDeclaredLost = errors.New("`recover` has declared its store lost")
	errReplaced     = errors.New("its answer comes from a run that another has replaced")
)

// Call sends a request to a peer, which may be this node.
func (cl *Client) Call(ctx context.Context, peer string, req *protocol.Request) (resp *protocol.Response, err error) {
	if peer == cl.Peer {
		resp = cl.handler.Handle(ctx, req)
	} else {
		resp, err = cl.callRemote(ctx, peer, req)
	}
	if err != nil {
		return nil, err
	}
	if resp.Error != "" {
		return nil, errors.New(resp.Error)
	}
	if len(resp.Answers) != len(req.Parts) {
		return nil, errors.New("its answer is malformed")
	}
	if err := cmp.Or(cl.clock.Hear(resp.Clock, clock.MaxLead), cl.clock.HearFrontier(resp.Frontier), cl.clock.HearEdition(resp.Edition)); err != nil {
		return nil, err
	}
	return resp, nil
}

func (cl *Client) callRemote(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	cl.mu.Lock()
	cl.inFlight[peer]++
	calls := cl.inFlight[peer]
	cl.mu.Unlock()
	defer func() {
		cl.mu.Lock()
		defer cl.mu.Unlock()
		cl.inFlight[peer]--
		if cl.inFlight[peer] == 0 {
			delete(cl.inFlight, peer)
		}
	}()
	if calls > maxCallsPerPeer {
		return nil, fmt.Errorf("it has %d calls unanswered", maxCallsPerPeer)
	}
	began := cl.Runtime.Now()
	resp, err := cl.exchange(ctx, peer, req)
	if err == nil {
		cl.paces.note(paceKeyOf(peer, req), began, cl.Runtime.Now())
	}
	return resp, err
}

// exchange is Transport.Call, in this store's name. It takes from the reply what that says of stores.
func (cl *Client) exchange(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	if err := cl.guard.ClearedFor(ctx, req); err != nil {
		return nil, fmt.Errorf("this node makes no calls: %w", err)
	}
	if cl.guard.IsLost(req.Incarnation) {
		return nil, errDeclaredLost
	}
	named := &protocol.Request{Incarnation: req.Incarnation, Caller: cl.Self.Incarnation, Owned: req.Owned, Parts: req.Parts, Op: req.Op}
	named.Age, named.Seen = cl.guard.Ages(req.Incarnation)
	resp, err := cl.transport.Call(ctx, peer, named)
	if err != nil {
		return nil, err
	}
	if !cl.Believes(peer) {
		return nil, errUnbelieved
	}
	// Two sides that have each declared the other lost stay two swarms.
	if verdict := resp.Verdict; verdict != nil && !cl.guard.IsLost(verdict.From) {
		err = cl.guard.AddLost(verdict.Lost)
	}
	if !cl.guard.See(resp.Age, named.Seen) && req.Incarnation != 0 {
		err = errReplaced
	}
	return resp, errors.Join(err, cl.guard.CheckOwnAge(resp.Seen))
}

// Believes is false for a peer that may only read.
func (cl *Client) Believes(peer string) bool {
	return cl.trusts == nil || peer == cl.Peer || cl.trusts(peer)
}
