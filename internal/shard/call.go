package shard

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/protocol"
)

// Handle serves a call. It does not change the request.
func (n *Node) Handle(ctx context.Context, req *protocol.Request) *protocol.Response {
	n.serving.RLock()
	stopped := n.stopped
	if !stopped {
		n.underWay.Add(1)
		defer n.underWay.Done()
	}
	n.serving.RUnlock()
	if stopped {
		return &protocol.Response{Error: "it has stopped"}
	}
	if refusal := n.guard.Shun(req); refusal != nil {
		return refusal
	}
	// The caller is shown what was seen of it before this call, which may replace that.
	resp := &protocol.Response{Boot: n.env.Boot, Seen: n.guard.Seen(req.Caller)}
	err := n.serve(ctx, req, resp)
	// Serving may have met damage, and then no part of the answer is to be believed.
	err = cmp.Or(n.guard.Fitness(), err)
	if err != nil {
		return &protocol.Response{Error: err.Error(), Seen: resp.Seen}
	}
	resp.Frontier, resp.Edition = n.clock.Frontier(), n.clock.Edition()
	resp.Clock = n.clock.Highest()
	resp.Age, _ = n.guard.Ages(0)
	return resp
}

func (n *Node) serve(ctx context.Context, req *protocol.Request, resp *protocol.Response) (err error) {
	if req.Incarnation != 0 && req.Incarnation != n.env.Self.Incarnation {
		return errors.New("its store has been wiped or set aside since it took the shard")
	}
	if err := n.guard.CompareAges(req); err != nil {
		return err
	}
	if err := n.guard.ClearedFor(ctx, req); err != nil {
		return err
	}
	if n.Screen != nil {
		if err := n.Screen(req); err != nil {
			return err
		}
	}
	switch op := req.Op.(type) {
	case *protocol.Request_Probe:
		resp.Answers, err = n.table.ServeProbe(req.Parts, op.Probe)
		if op.Probe.GetIntents() {
			n.Watches.Mention(resp.Answers)
		}
	case *protocol.Request_Apply:
		resp.Answers, err = n.receiver.Serve(ctx, req.Parts, op.Apply)
	case *protocol.Request_Read:
		resp.Answers, err = n.server.Serve(ctx, req.Parts, op.Read)
	case *protocol.Request_Fetch:
		if op.Fetch.GetRemains() != "" {
			resp.Answers, err = n.recoverer.ServeRemains(req.Parts, op.Fetch.Remains)
		} else {
			resp.Answers, err = n.puller.ServeFetch(req.Parts, op.Fetch)
		}
	case *protocol.Request_Vote:
		if n.recoverer.VotesPaused() {
			return errors.New("it does not vote while `recover` is at work")
		}
		if n.guard.OnProbation() {
			return errors.New("its folder has been copied or moved, and it does not vote until every storage member has been heard or is gone")
		}
		resp.Answers, err = n.succession.ServeVote(req.Parts, op.Vote)
	case *protocol.Request_Register:
		resp.Answers, err = n.serveRegister(ctx, req.Parts, op.Register)
	case *protocol.Request_Prepare:
		resp.Answers, err = n.participant.ServePrepare(ctx, req.Parts, op.Prepare)
	case *protocol.Request_Release:
		resp.Answers, err = n.participant.ServeRelease(ctx, req.Parts, op.Release)
	case *protocol.Request_Watch:
		resp.Answers, err = n.Watches.Serve(ctx, req.Parts, op.Watch)
	case *protocol.Request_Learn:
		resp.Answers, err = n.serveLearn(req.Parts, op.Learn)
	case *protocol.Request_List:
		resp.Shards = n.table.List(op.List.GetRegion())
	case *protocol.Request_Stage:
		resp.Yes, err = n.succession.ServeStage(ctx, op.Stage)
	case *protocol.Request_Recovery:
		resp.Inventory, err = n.recoverer.Serve(op.Recovery)
	case *protocol.Request_Reserve:
		err = n.keeper.Serve(ctx, op.Reserve, resp)
	case *protocol.Request_Charter:
		resp.Charter, err = n.Charter.Serve(op.Charter)
	case *protocol.Request_Writing:
		n.coordinator.ServeWriting(op.Writing, resp)
	default:
		err = errors.New("it does not know this call; it may run an older version")
	}
	return err
}

func (n *Node) serveLearn(parts []*protocol.Part, d *protocol.Decision) ([]*protocol.Answer, error) {
	if err := n.succession.Learn(d); err != nil {
		return nil, err
	}
	answers, own, err := n.table.Standings(parts, false)
	n.table.AddIntents(answers, own)
	n.Watches.Mention(answers)
	return answers, err
}

// serveRegister also takes the promise that may travel with a commit record.
func (n *Node) serveRegister(ctx context.Context, parts []*protocol.Part, r *protocol.Register) ([]*protocol.Answer, error) {
	if n.coordinator.ServesAdoption(r) {
		return n.coordinator.ServeAdoption(ctx, parts, r)
	}
	if r.GetPromise() == nil {
		return n.registerAcceptor.Serve(parts, r)
	}
	answers, err := n.participant.ServeRelease(ctx, parts, r.Promise)
	home := slices.IndexFunc(parts, func(part *protocol.Part) bool { return part.GetShard() == r.Shard })
	if err != nil || home < 0 {
		return answers, err
	}
	accepted, err := n.registerAcceptor.Serve(parts[home:home+1], r)
	if err == nil {
		answers[home] = accepted[0]
	}
	return answers, err
}
