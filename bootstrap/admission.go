package bootstrap

import (
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

// greeter speaks for a Network in every hello.
type greeter struct{ *Network }

// admit is the one place that decides who may speak to this node, on any
// protocol, whichever side dialled. The peer is shown the error.
func (g *greeter) admit(from peer.ID, hello *protocol.Hello) error {
	joining := hello.Swarm == "" && hello.Heartbeat == nil
	switch {
	case !joining && hello.Swarm != g.settings.Swarm:
		return errors.New("it belongs to another swarm than this data folder; " +
			"give the address of a member of the folder's swarm, or use an empty --data folder")
	case hello.Heartbeat != nil && hello.Heartbeat.Peer != from.String():
		return errors.New("the hello names another peer than its sender")
	case g.warden != nil:
		if err := g.checkPass(from, hello); err != nil {
			return err
		}
	}
	if hello.Heartbeat == nil {
		return nil // it only asks, and may yet turn out to be a client
	}
	return g.judgeLevels(hello.Heartbeat)
}

// countersign gives a pass for an invite that is still good.
func (g *greeter) countersign(from peer.ID, application *protocol.Application) (*protocol.Pass, error) {
	w := g.warden
	if w == nil {
		return nil, errors.New("the invite is for another swarm")
	}
	pass, standing, err := w.swarm.Countersign(w.self, from.String(), application, time.Now())
	if err == nil {
		err = w.ledger.CheckNew(standing)
	}
	if err != nil {
		return nil, err
	}
	g.log.Info("admitted a peer", "peer", from, "access", standing.Access, "invite", standing.Invite)
	return pass, nil
}

func (g *greeter) Hello() *protocol.Hello {
	hello := &protocol.Hello{Swarm: g.settings.Swarm, Heartbeat: g.members.Beat(g.announced()), MembersDigest: g.members.Digest()}
	if g.warden != nil {
		hello.Pass = g.warden.self.Pass
	}
	return hello
}

func (g *greeter) Answer(from peer.ID, hello *protocol.Hello) *protocol.Hello {
	g.hearOfTwin(from, hello)
	stranger := g.members.Role(from.String()) == ""
	var granted *protocol.Pass
	var err error
	if hello.Application != nil && hello.Heartbeat == nil {
		granted, err = g.countersign(from, hello.Application)
	} else {
		err = g.admit(from, hello)
		if err == nil && hello.Heartbeat != nil {
			err = g.members.Meet(hello.Heartbeat)
		}
	}
	if err != nil {
		g.logRefusal(from, hello, err)
		return refusal(err)
	}
	answer := g.Hello()
	if hello.Heartbeat == nil {
		answer.Settings, answer.Granted = settingsMessage(g.settings), granted
	}
	if g.warden != nil && hello.Heartbeat.GetRevocations() != g.warden.ledger.Digest() {
		answer.Revocations = g.warden.ledger.All()
	}
	if hello.MembersDigest != answer.MembersDigest {
		answer.Members = g.members.Others()
		if stranger && member.Role(hello.Heartbeat.GetRole()).Serves() {
			g.pullFrom(from.String()) // a node restored from a backup may know no other
		}
	}
	return answer
}

// logRefusal warns only of a peer that would be a member but for its levels, since an operator has to act on that.
func (g *greeter) logRefusal(id peer.ID, hello *protocol.Hello, cause error) {
	if _, misfit := errors.AsType[levelError](cause); misfit {
		g.log.Warn("refused a peer", "peer", id, "cause", describeMisfit(hello.Heartbeat, g.members.Level()))
	} else {
		g.log.Debug("refused a peer", "peer", id, "cause", cause)
	}
}

func (g *greeter) Accept(from peer.ID, answer *protocol.Hello) error {
	g.hearRevocations(from, answer)
	if err := g.admit(from, answer); err != nil {
		if _, misfit := errors.AsType[levelError](err); misfit {
			return describeMisfit(answer.Heartbeat, g.members.Level())
		}
		return err
	}
	if err := g.members.Meet(answer.Heartbeat); err != nil {
		return err
	}
	if !g.writes(from) {
		return nil // a reader's word counts only for itself
	}
	g.shutOut.Store(nil)
	if err := g.members.Merge(g.withoutMisfits(answer.Members)); err != nil {
		g.log.Debug("a member is left out", "listed_by", from, "cause", err)
	}
	return nil
}

func (g *greeter) Refused(by peer.ID, answer *protocol.Hello) {
	g.hearOfTwin(by, answer)
	g.hearRefusal(by, answer)
	g.hearOfMisfit(by, answer)
}

func (g *greeter) Failed(id peer.ID, cause error) {
	name, fault := id.String(), faultOf(cause)
	if g.members.SetTrouble(name, fault, cause.Error()) && fault != member.NoFault {
		g.log.Warn("a member cannot be reached, though it may be running", "peer", name, "cause", g.members.Trouble(name))
	}
}

func faultOf(err error) member.Fault {
	switch {
	case errors.Is(err, link.ErrClock):
		return member.Clock
	case errors.Is(err, link.ErrDescriptors):
		return member.Descriptors
	}
	return member.NoFault
}

func (g *greeter) LinkChanged(id peer.ID, state link.State, cause error) {
	name := id.String()
	serves := g.members.Role(name).Serves()
	switch state {
	case link.Idle:
		g.members.SetLink(name, member.LinkNone)
	case link.Down:
		if serves && g.members.Alive(name) {
			g.log.Info("a member is out of reach", "peer", name, "cause", cause)
		}
		g.records.RemoveServer(id)
		g.members.SetDown(name)
	case link.Direct, link.Relayed:
		how := member.LinkDirect
		if state == link.Relayed {
			how = member.LinkRelayed
		}
		if serves {
			g.log.Info("linked to a member", "peer", name, "link", how)
			g.records.AddServer(id)
		}
		g.members.SetLink(name, how)
	}
}
