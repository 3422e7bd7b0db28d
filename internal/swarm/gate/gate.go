// Package gate keeps each call from the members that would misread it, by the table in package level.
package gate

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxNamed bounds the members that one refusal names.
const maxNamed = 8

// Transport carries calls to other members.
type Transport interface {
	Call(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error)
}

// Gate is a Transport that lists in each call the features that it needs.
type Gate struct {
	Next     Transport
	Features []level.Feature
	Levels   member.Levels
	Roster   member.Roster
}

// Call fails without sending anything if the call needs a feature that is not yet in use, or that the peer lacks.
// The caller has to check the peer, since one that speaks only level 1 would ignore the list.
func (g *Gate) Call(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	var needs []string
	for _, f := range g.Features {
		if f.NeededBy == nil || !f.NeededBy(req) {
			continue
		}
		if err := g.Require(f); err != nil {
			return nil, err
		}
		if err := g.requireOf(peer, f); err != nil {
			return nil, err
		}
		needs = append(needs, f.Name)
	}
	if len(needs) > 0 {
		req = withNeeds(req, needs)
	}
	return g.Next.Call(ctx, peer, req)
}

// Require says why a feature cannot be used in this swarm yet, and names the members that lag.
func (g *Gate) Require(f level.Feature) error {
	swarm := g.Levels.Level()
	if f.Mixes || f.Level <= swarm {
		return nil
	}
	advice := "every member speaks it, so try again in a few seconds"
	if lagging := member.Lagging(g.Roster.Members(), f.Level); len(lagging) > maxNamed {
		advice = fmt.Sprintf("upgrade %s and %d more, which `status` lists", strings.Join(lagging[:maxNamed], ", "), len(lagging)-maxNamed)
	} else if len(lagging) > 0 {
		advice = "upgrade " + strings.Join(lagging, ", ")
	}
	return fmt.Errorf("the feature %s needs level %d, and the swarm is at level %d: %s", f.Name, f.Level, swarm, advice)
}

// requireOf leaves a peer that is not listed yet to judge the call itself.
func (g *Gate) requireOf(peer string, f level.Feature) error {
	for _, m := range g.Roster.Members() {
		if m.Peer == peer && m.Speaks.Highest < f.Level {
			return fmt.Errorf("the feature %s needs level %d, and %s speaks %v: upgrade it", f.Name, f.Level, peer, m.Speaks)
		}
	}
	return nil
}

// withNeeds returns a shallow copy, since other calls may share the request.
func withNeeds(req *protocol.Request, needs []string) *protocol.Request {
	listed := new(protocol.Request)
	req.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		listed.ProtoReflect().Set(field, value)
		return true
	})
	listed.Needs = needs
	return listed
}

// Refusal answers a call that needs a feature which this member lacks, and is nil for any other.
func (g *Gate) Refusal(req *protocol.Request) *protocol.Response {
	speaks := g.Levels.Speaks()
	for _, name := range req.GetNeeds() {
		if !slices.ContainsFunc(g.Features, func(f level.Feature) bool { return f.Name == name && f.Level <= speaks.Highest }) {
			return &protocol.Response{Error: fmt.Sprintf("it speaks %v, and so lacks the feature %.64q that the call needs: upgrade it", speaks, name)}
		}
	}
	return nil
}
