package shard

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/protocol"
)

// maxCallsPerPeer bounds the calls that a slow peer can leave outstanding.
const maxCallsPerPeer = 4096

var errUnbelieved = errors.New("its answer counts for nothing, since it is not known as a member that may write")

// Handle serves a call. It does not change the request.
func (n *Node) Handle(ctx context.Context, req *protocol.Request) *protocol.Response {
	n.serving.RLock()
	stopped := n.stopped
	if !stopped {
		n.calls.Add(1)
		defer n.calls.Done()
	}
	n.serving.RUnlock()
	if stopped {
		return &protocol.Response{Error: "it has stopped"}
	}
	if refusal := n.Shun(req); refusal != nil {
		return refusal
	}
	// The caller is shown what was seen of it before this call, which may replace that.
	resp := &protocol.Response{Boot: n.boot, Seen: n.Seen(req.Caller)}
	err := n.serve(ctx, req, resp)
	// Serving may have met damage, and then no part of the answer is to be believed.
	if err = cmp.Or(n.Fitness(), err); err != nil {
		return &protocol.Response{Error: err.Error(), Seen: resp.Seen}
	}
	resp.Clock = n.clock.highest.Load()
	resp.Age, _ = n.told(0)
	return resp
}

func (n *Node) serve(ctx context.Context, req *protocol.Request, resp *protocol.Response) (err error) {
	if req.Incarnation != 0 && req.Incarnation != n.self.Incarnation {
		return errors.New("its store has been wiped or set aside since it took the shard")
	}
	if err := n.compareAges(req); err != nil {
		return err
	}
	if err := n.clearedFor(ctx, req); err != nil {
		return err
	}
	if n.Screen != nil {
		if err := n.Screen(req); err != nil {
			return err
		}
	}
	switch op := req.Op.(type) {
	case *protocol.Request_Probe:
		resp.Answers, err = n.serveProbe(req.Parts, op.Probe)
	case *protocol.Request_Apply:
		resp.Answers, err = n.serveApply(ctx, req.Parts, op.Apply, req.Caller != 0)
	case *protocol.Request_Read:
		resp.Answers, err = n.serveRead(ctx, req.Parts, op.Read)
	case *protocol.Request_Fetch:
		resp.Answers, err = n.serveFetch(req.Parts, op.Fetch)
	case *protocol.Request_Vote:
		if n.votesPaused() {
			return errors.New("it does not vote while `recover` is at work")
		}
		resp.Answers, err = n.serveVote(req.Parts, op.Vote)
	case *protocol.Request_Register:
		resp.Answers, err = n.serveRegister(req.Parts, op.Register)
	case *protocol.Request_Learn:
		if err = n.learn(op.Learn); err == nil {
			resp.Answers, _, err = n.standings(req.Parts, false)
		}
	case *protocol.Request_List:
		resp.Shards = n.list(op.List.GetRegion())
	case *protocol.Request_Stage:
		resp.Yes, err = n.serveStage(ctx, op.Stage)
	case *protocol.Request_Recovery:
		resp.Inventory, err = n.serveRecovery(op.Recovery)
	case *protocol.Request_Reserve:
		err = n.serveReserve(ctx, op.Reserve, resp)
	case *protocol.Request_Writing:
		resp.Yes = n.isActive(op.Writing.GetId())
	default:
		err = errors.New("it does not know this call; it may run an older version")
	}
	return err
}

// Call sends a request to a peer, which may be this node.
func (n *Node) Call(ctx context.Context, peer string, req *protocol.Request) (resp *protocol.Response, err error) {
	if peer == n.Peer {
		resp = n.Handle(ctx, req)
	} else if resp, err = n.callRemote(ctx, peer, req); err != nil {
		return nil, err
	}
	if resp.Error != "" {
		return nil, errors.New(resp.Error)
	}
	if len(resp.Answers) != len(req.Parts) {
		return nil, errors.New("its answer is malformed")
	}
	if err := n.hearClock(resp.Clock, maxLead); err != nil {
		return nil, err
	}
	return resp, nil
}

func (n *Node) callRemote(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	n.mu.Lock()
	n.inFlight[peer]++
	calls := n.inFlight[peer]
	n.mu.Unlock()
	defer func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.inFlight[peer]--; n.inFlight[peer] == 0 {
			delete(n.inFlight, peer)
		}
	}()
	if calls > maxCallsPerPeer {
		return nil, fmt.Errorf("it has %d calls unanswered", maxCallsPerPeer)
	}
	began := n.Runtime.Now()
	resp, err := n.exchange(ctx, peer, req)
	if err == nil && req.GetHandover() == nil { // its time is that of a whole write
		n.paces.note(paceKeyOf(peer, req), began, n.Runtime.Now())
	}
	return resp, err
}

// exchange is Transport.Call, in this store's name. It takes from the reply what that says of stores.
func (n *Node) exchange(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	if err := n.clearedFor(ctx, req); err != nil {
		return nil, fmt.Errorf("this node makes no calls: %w", err)
	}
	if n.IsLost(req.Incarnation) {
		return nil, errDeclaredLost
	}
	named := &protocol.Request{Incarnation: req.Incarnation, Caller: n.self.Incarnation, Owned: req.Owned, Parts: req.Parts, Op: req.Op}
	named.Age, named.Seen = n.told(req.Incarnation)
	resp, err := n.Transport.Call(ctx, peer, named)
	if err != nil {
		return nil, err
	}
	if !n.Believes(peer) {
		return nil, errUnbelieved
	}
	// Two sides that have each declared the other lost stay two swarms.
	if verdict := resp.Verdict; verdict != nil && !n.IsLost(verdict.From) {
		err = n.addLost(verdict.Lost)
	}
	if !n.see(resp.Age, named.Seen) && req.Incarnation != 0 {
		err = errReplaced
	}
	return resp, errors.Join(err, n.checkOwnAge(resp.Seen))
}

// Believes is false for a peer that may only read.
func (n *Node) Believes(peer string) bool { return n.Trusts == nil || peer == n.Peer || n.Trusts(peer) }
