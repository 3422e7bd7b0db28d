package bootstrap

import (
	"errors"
	"log/slog"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/link"
	"github.com/triplemesh/triplemesh/internal/member"
	"github.com/triplemesh/triplemesh/protocol"
)

// greeter speaks for a Network in every hello.
type greeter struct {
	*Network
	log *slog.Logger
}

// admit is the one place that decides who may speak to this node, on any
// protocol, whichever side dialled. The peer is shown the error.
func (g *greeter) admit(from peer.ID, hello *protocol.Hello) error {
	joining := hello.Swarm == "" && hello.Heartbeat == nil
	switch {
	case !joining && hello.Swarm != g.settings.Swarm:
		return errors.New("it belongs to another swarm than this data folder; " +
			"give the address of a member of the folder's swarm, or use an empty --data folder")
	case !g.settings.Open:
		return errors.New("the swarm is private; only a swarm founded with --open can be joined by its address alone")
	case hello.Heartbeat != nil && hello.Heartbeat.Peer != from.String():
		return errors.New("the hello names another peer than its sender")
	}
	return nil
}

func (g *greeter) Hello() *protocol.Hello {
	return &protocol.Hello{Swarm: g.settings.Swarm, Heartbeat: g.members.Beat(g.announced()), MembersDigest: g.members.Digest()}
}

func (g *greeter) Answer(from peer.ID, hello *protocol.Hello) *protocol.Hello {
	err := g.admit(from, hello)
	if err == nil && hello.Heartbeat != nil {
		err = g.members.Meet(hello.Heartbeat)
	}
	if err != nil {
		g.log.Debug("refused a peer", "peer", from, "cause", err)
		return &protocol.Hello{Refusal: err.Error()}
	}
	answer := g.Hello()
	if hello.Heartbeat == nil {
		answer.Settings = settingsMessage(g.settings)
	}
	if hello.MembersDigest != answer.MembersDigest {
		answer.Members = g.members.Others()
	}
	return answer
}

func (g *greeter) Accept(from peer.ID, answer *protocol.Hello) error {
	if err := g.admit(from, answer); err != nil {
		return err
	}
	if err := g.members.Meet(answer.Heartbeat); err != nil {
		return err
	}
	if err := g.members.Merge(answer.Members); err != nil {
		g.log.Debug("a member is left out", "listed_by", from, "cause", err)
	}
	return nil
}

func (g *greeter) LinkChanged(id peer.ID, state link.State, cause error) {
	name := id.String()
	role := g.members.Role(name)
	serves := role != "" && role != member.Client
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
