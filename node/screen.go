package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

var (
	errReader = fault.Mark(fault.ErrForbidden, errors.New(
		"this node is a reader or another guest of its swarm, so it cannot do that; use a member's node or invite"))
	errNoStorage = fault.Refusal(fault.Mark(ErrUnavailable, errors.New(
		"the swarm has no storage member yet; start a node with --role storage")))
)

// serve answers another node's call. A guest gets no answer, unless it may read everything, as the readers of the first release do.
func (n *Node) serve(ctx context.Context, from string, req *protocol.Request) *protocol.Response {
	if !n.network.Writes(from) {
		if !n.network.Rights().Of(from).Rights.Read.IsAll() {
			return &protocol.Response{Error: "refused: this peer may read only some graphs, so a storage member must serve it; upgrade it if it is of the first release"}
		}
		if !onlyReads(req, n.isWriter) {
			return &protocol.Response{Error: "refused: a reader may only read"}
		}
		if n.member.ReadsSecrets(req) {
			return &protocol.Response{Error: "refused: a reader may not read the mailboxes or the charter; upgrade it if it is of the first release"}
		}
		// A holder promises the stamp of a read, and every later commit would have to be above it.
		if at := req.GetRead().GetSnapshot().GetAt(); !history.Reaches(ctx, n.member.Shards, at) {
			return &protocol.Response{Error: "refused: a reader may not read at a stamp that the swarm has not come to"}
		}
		req = question(req)
	}
	resp := n.member.Handle(ctx, req)
	if req.GetReport() != nil {
		resp.IndirectLinks = n.indirectLinks()
	}
	return resp
}

func (n *Node) isWriter(peer string) bool {
	beat := n.network.Members().Heartbeat(peer)
	return admit.Access(beat.GetAccess()).Writes() && member.Role(beat.Role).Serves()
}

// onlyReads lists what is allowed, so that a new kind of call is refused until it is added.
func onlyReads(req *protocol.Request, isWriter func(peer string) bool) bool {
	switch op := req.Op.(type) {
	case *protocol.Request_Probe, *protocol.Request_List, *protocol.Request_Report:
		return true
	case *protocol.Request_Route:
		return op.Route.GetSearch() != nil || op.Route.GetCheck() != nil
	case *protocol.Request_Read:
		// A read can have its holder catch up from others, and the reader must not name itself.
		return !op.Read.GetSnapshot().GetEra() && !slices.ContainsFunc(req.Parts, func(part *protocol.Part) bool {
			return slices.ContainsFunc(part.GetPullFrom(), func(h *protocol.Holder) bool { return !isWriter(h.GetPeer()) })
		})
	}
	return false
}

// question returns what a reader's request asks, without what it tells or orders: clocks, ages and recounts.
func question(req *protocol.Request) *protocol.Request {
	asked := &protocol.Request{Incarnation: req.Incarnation, Caller: req.Caller, Needs: req.Needs, Parts: req.Parts, Op: req.Op}
	if probe := req.GetProbe(); probe != nil {
		asked.Op = &protocol.Request_Probe{Probe: &protocol.Probe{Tally: probe.Tally, Trail: probe.Trail}}
	}
	return asked
}

// screen is asked about every call to the shard layer, this node's own too.
func (n *Node) screen(req *protocol.Request) error {
	if req.GetStage() != nil && n.network.Role() != member.Storage {
		return errors.New("it is not a storage member")
	}
	return nil
}

// refuseWrite says why a write cannot succeed, before any of it is logged.
func (n *Node) refuseWrite(puts bool) error {
	if n.guest.client() != nil || n.network.Access() == admit.Reader {
		return errReader
	}
	var storage int
	var full []string
	for _, m := range n.network.Members().Members() {
		if m.Role == member.Storage || m.Role == member.Leaving {
			// A full member that runs an older program reserves no room, and refuses puts once they are committed.
			storage++
			if m.Full && !m.Load.GetLimited() && m.Peer != n.PeerID() {
				full = append(full, m.Peer)
			}
		}
	}
	switch {
	case !puts:
	case storage == 0:
		return errNoStorage
	case storage-len(full) < min(storage, n.member.CurrentSettings().Replicas):
		return fault.Refusal(fault.Mark(fault.ErrNoRoom, fmt.Errorf(
			"too few members have room, since these are at their limit on disk use: %v; "+
				"raise --disk-limit there, add a storage member, or delete data", full)))
	}
	return nil
}

// screenedStore refuses at once the writes that the holders would.
type screenedStore struct {
	source.Store
	node *Node
}

func (s screenedStore) Write() source.Write {
	return &screenedWrite{Write: levelledStore(s).Write(), node: s.node}
}

type screenedWrite struct {
	source.Write
	node *Node
}

func (w *screenedWrite) Put(ctx context.Context, quads []rdf.Quad) error {
	if err := w.node.refuseWrite(len(quads) > 0); err != nil {
		return err
	}
	return w.Write.Put(ctx, quads)
}

func (w *screenedWrite) Delete(ctx context.Context, quads []rdf.Quad) error {
	if err := w.node.refuseWrite(false); err != nil {
		return err
	}
	return w.Write.Delete(ctx, quads)
}

// screenedNotifier does the same for subscriptions, which are kept by writing to shards.
type screenedNotifier struct {
	source.Notifier
	node *Node
}

func (s screenedNotifier) Subscribe(ctx context.Context, name string, interest source.Interest) (source.Feed, error) {
	if err := s.node.refuseWrite(false); err != nil {
		return nil, err
	}
	if err := s.node.refuseInterest(interest); err != nil {
		return nil, err
	}
	return s.Notifier.Subscribe(ctx, name, interest)
}

func (s screenedNotifier) Forward(ctx context.Context, name string, interest source.Interest, to source.Webhook) (source.Webhook, error) {
	if err := cmp.Or(s.node.refuseWrite(false), s.node.refuseInterest(interest)); err != nil {
		return to, err
	}
	return s.Notifier.Forward(ctx, name, interest, to)
}

func (s screenedNotifier) Acknowledge(ctx context.Context, name string, seq uint64) error {
	if err := s.node.refuseWrite(false); err != nil {
		return err
	}
	return s.Notifier.Acknowledge(ctx, name, seq)
}

func (s screenedNotifier) Unsubscribe(ctx context.Context, name string) error {
	if err := s.node.refuseWrite(false); err != nil {
		return err
	}
	return s.Notifier.Unsubscribe(ctx, name)
}

func (s screenedNotifier) Events() source.Store { return screenedStore{s.Notifier.Events(), s.node} }
