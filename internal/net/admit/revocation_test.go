package admit

import (
	"encoding/json"
	"os"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/protocol"
)

var before, after = noon.Add(-time.Minute), noon.Add(time.Minute)

// revoke signs the revocation of a peer and its invite, with seats for the admin and those who stay.
func (f fixture) revoke(admin, target Identity, at time.Time, stay ...Identity) *protocol.Signed {
	f.Helper()
	seats := []Seat{f.standing(admin).Seat}
	for _, each := range stay {
		seats = append(seats, f.standing(each).Seat)
	}
	signed, err := f.Revoke(admin, target.Peer, f.standing(target).Invite, seats, at)
	f.check(err)
	return signed
}

// seatless signs a revocation again as the first release would have.
func (f fixture) seatless(admin Identity, signed *protocol.Signed) *protocol.Signed {
	m := new(protocol.Revocation)
	f.check(proto.Unmarshal(signed.Body, m))
	m.Seats = nil
	signed, err := forRevocation.sign(admin.Key, m)
	f.check(err)
	return signed
}

// promote gives a peer another pass.
func (f fixture) promote(peer Identity, token *Token, admitter Identity, at time.Time) Identity {
	var err error
	peer.Pass, _, err = f.Countersign(admitter, peer.Peer, token.Apply(peer.Peer), at)
	f.check(err)
	return peer
}

func (f fixture) ledger(pending ...*protocol.Signed) *Ledger {
	f.Helper()
	l := NewLedger(f.Swarm)
	f.check(l.Merge(pending))
	return l
}

func (f fixture) admin() Identity { return f.join(f.token(f.founder, Admin), f.founder, before) }

func (f fixture) stays(l *Ledger, peer Identity) bool { return l.Check(f.standing(peer)) == nil }

func TestWhomARevocationShutsOut(t *testing.T) {
	f := newFixture(t)
	shared, open, readers := f.token(f.founder, Admin), f.token(f.founder, Member), f.token(f.founder, Reader)
	rogue := f.join(shared, f.founder, before)
	rogues, promotion := f.token(rogue, Member), f.token(rogue, Admin)
	seated, reader := f.join(rogues, rogue, before), f.join(readers, f.founder, before)
	backdated := f.join(open, rogue, before)

	signed := f.revoke(f.founder, rogue, noon, seated, reader)
	ledger, seatless := f.ledger(signed), f.ledger(f.seatless(f.founder, signed))
	for name, c := range map[string]struct {
		Identity
		stays, staysIfSeatless bool
	}{
		"the founder":                       {f.founder, true, true},
		"the revoked":                       {rogue, false, false},
		"by its invite, before":             {f.join(shared, f.founder, before), true, true},
		"by its invite, after":              {f.join(shared, f.founder, after), false, false},
		"invited by it, dated before":       {f.join(rogues, f.founder, before), false, true},
		"invited by it, after":              {f.join(rogues, f.founder, after), false, false},
		"admitted by it and seated":         {seated, true, true},
		"admitted by one who was seated":    {f.join(open, seated, after), true, true},
		"admitted by it and unknown":        {backdated, false, false},
		"admitted by one who was not known": {f.join(open, backdated, before), false, false},
		"a reader":                          {reader, true, true},
		"that reader, promoted":             {f.promote(reader, promotion, rogue, after), false, false},
		"that reader, promoted backdated":   {f.promote(reader, promotion, rogue, before), false, true},
	} {
		if f.stays(ledger, c.Identity) != c.stays || f.stays(seatless, c.Identity) != c.staysIfSeatless {
			t.Errorf("%s: %v, and without seats %v", name, ledger.Check(f.standing(c.Identity)), seatless.Check(f.standing(c.Identity)))
		}
	}
	f.want(ledger.CheckNew(f.standing(f.join(shared, f.founder, before))), "revoked")

	digest := ledger.Digest()
	err := ledger.Merge([]*protocol.Signed{signed, f.revoke(seated, f.founder, noon)})
	f.want(err, "not signed by an admin")
	if ledger.Digest() != digest {
		t.Error("a member's revocation was taken")
	}
}

func TestPromotionCannotBorrowTheIDOfAnInvite(t *testing.T) {
	f := newFixture(t)
	rogue := f.admin()
	token := f.token(rogue, Reader)
	reader := f.join(token, rogue, before)
	ledger := f.ledger(f.revoke(f.founder, rogue, noon, reader))

	invite, err := openInvite(token.message.Invite)
	f.check(err)
	invite.Access = string(Admin)
	token.message.Invite, err = forInvite.sign(rogue.Key, invite)
	f.check(err)
	if promoted := f.promote(reader, token, rogue, before); !f.stays(ledger, reader) || f.stays(ledger, promoted) {
		t.Error("the seat of a reader does not hold, or holds for an admin")
	}
}

// The files were written by the first release: an admin invited one peer, revoked another, and was then revoked.
func TestWhatTheFirstReleaseSignedStillHolds(t *testing.T) {
	f := newFixture(t)
	var stored struct {
		Swarm Swarm
		Token string
		Peers map[string]struct {
			Peer string
			Pass []*protocol.Signed
		}
	}
	data, err := os.ReadFile("testdata/release1/swarm.json")
	f.check(err)
	f.check(json.Unmarshal(data, &stored))
	saved := new(protocol.Revocations)
	data, err = os.ReadFile("testdata/release1/revocations.json")
	f.check(err)
	f.check(protojson.Unmarshal(data, saved))

	f.Swarm = stored.Swarm
	ledger := f.ledger()
	f.check(ledger.Load(saved))
	if ledger.Save().GetOrdered() != 2 || len(stored.Peers) != 3 {
		t.Fatalf("%d revocations are in the order", ledger.Save().GetOrdered())
	}
	for name, p := range stored.Peers {
		if f.stays(ledger, Identity{Peer: p.Peer, Pass: &protocol.Pass{Grants: p.Pass}}) != (name == "invited by it") {
			t.Errorf("the peer %s is misjudged", name)
		}
	}
	if token, err := ParseToken(stored.Token); err != nil || token.Swarm != f.Swarm || token.Access != Member {
		t.Errorf("the token is %v: %v", token, err)
	}
}
