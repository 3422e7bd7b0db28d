package admit

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/protocol"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

type fixture struct {
	*testing.T
	Swarm
	founder Identity
}

func newFixture(t *testing.T) fixture {
	f := fixture{T: t}
	f.founder = f.stranger()
	f.Swarm = Swarm{"test", f.founder.Peer}
	return f
}

func (f fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f fixture) want(err error, text string) {
	f.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		f.Errorf("got %v, want an error with %q", err, text)
	}
}

func (f fixture) stranger() Identity {
	key, _, err := crypto.GenerateKeyPair(crypto.Ed25519, 0)
	f.check(err)
	id, err := peer.IDFromPrivateKey(key)
	f.check(err)
	return Identity{Peer: id.String(), Key: key}
}

// token expires an hour after noon.
func (f fixture) token(issuer Identity, access Access) *Token {
	text, _, err := f.Invite(issuer, access.Terms(), noon.Add(time.Hour), nil)
	f.check(err)
	token, err := ParseToken(text)
	f.check(err)
	return token
}

func (f fixture) apply(token *Token, admitter Identity, at time.Time) (joiner Identity, err error) {
	joiner = f.stranger()
	joiner.Pass, _, err = f.Countersign(admitter, joiner.Peer, token.Apply(joiner.Peer), at)
	return joiner, err
}

func (f fixture) join(token *Token, admitter Identity, at time.Time) Identity {
	f.Helper()
	joiner, err := f.apply(token, admitter, at)
	f.check(err)
	return joiner
}

func (f fixture) standing(of Identity) *Standing {
	f.Helper()
	standing, err := f.Verify(of.Peer, of.Pass)
	f.check(err)
	return standing
}

func TestPassLeadsBackToTheFounder(t *testing.T) {
	f := newFixture(t)
	admin := f.join(f.token(f.founder, Admin), f.founder, noon)
	member := f.join(f.token(f.founder, Member), f.founder, noon)
	token := f.token(admin, Reader)
	reader := f.join(token, member, noon)
	if s := f.standing(reader); s.Access != Reader || s.Invite != token.ID || f.standing(f.founder).Access != Admin {
		t.Errorf("the standing is %+v", s)
	}

	for _, c := range []struct {
		token    *Token
		admitter Identity
		at       time.Time
		want     string
	}{
		{token, member, noon.Add(time.Hour + time.Millisecond), "expired"},
		{token, reader, noon, "only a member or an admin"},
		{token, f.stranger(), noon, "only a member or an admin"},
		{f.token(member, Member), f.founder, noon, "not signed by an admin"},
		{f.token(f.stranger(), Admin), f.founder, noon, "not signed by an admin"},
		{newFixture(t).token(f.founder, Member), f.founder, noon, "another swarm"},
	} {
		_, err := f.apply(c.token, c.admitter, c.at)
		f.want(err, c.want)
	}

	other := f.stranger()
	_, _, err := f.Countersign(f.founder, other.Peer, token.Apply(reader.Peer), noon)
	f.want(err, "bound to another peer")
	for _, pass := range []*protocol.Pass{nil, member.Pass} {
		_, err = f.Verify(other.Peer, pass)
		f.want(err, "private")
	}
	_, err = f.Verify(member.Peer, &protocol.Pass{Grants: slices.Repeat(member.Pass.Grants, maxGrants+1)})
	f.want(err, "more than 64")
}

func TestEveryByteOfAPassIsSigned(t *testing.T) {
	f := newFixture(t)
	member := f.join(f.token(f.founder, Member), f.founder, noon)
	for i := range member.Pass.Grants[0].Body {
		changed := proto.CloneOf(member.Pass)
		changed.Grants[0].Body[i] ^= 1
		if _, err := f.Verify(member.Peer, changed); err == nil {
			t.Fatalf("byte %d can be changed", i)
		}
	}
}

func TestTokenIsCheckedAndNeverQuoted(t *testing.T) {
	f := newFixture(t)
	text, id, err := f.Invite(f.founder, Member.Terms(), noon, nil)
	f.check(err)
	for end := range len(text) {
		if _, err := ParseToken(text[:end]); err == nil || end > 10 && strings.Contains(err.Error(), text[:10]) {
			t.Fatalf("%d bytes of a token: %v", end, err)
		}
	}
	token, err := ParseToken(" " + text + "\n")
	f.check(err)
	if fmt.Sprint(token) != id || !IsInviteID(id) {
		t.Errorf("it prints as %v, not %s", token, id)
	}
}
