package admit

import (
	"context"
	"errors"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/protocol"
)

var errCutOff = errors.New("cut off")

// memory is a Register that runs each change twice, as Paxos may.
type memory struct {
	value []byte
	// down fails a change before it runs, and failing after.
	down, failing bool
}

func (m *memory) Read(context.Context) ([]byte, error) { return m.value, nil }

func (m *memory) Change(_ context.Context, change func([]byte) ([]byte, error)) ([]byte, error) {
	if m.down {
		return nil, errCutOff
	}
	value, err := change(m.value)
	if err == nil {
		value, err = change(value)
	}
	if m.failing {
		return nil, errCutOff
	}
	m.value = value
	return value, err
}

func (f fixture) wantIs(err, target error) {
	f.Helper()
	if !errors.Is(err, target) {
		f.Errorf("got %v, want %v", err, target)
	}
}

func TestFailureSaysWhetherARevocationMayTakeEffect(t *testing.T) {
	f := newFixture(t)
	b, ledger := f.admin(), f.ledger()
	signed := f.revoke(f.founder, b, noon)
	f.wantIs(ledger.Enact(t.Context(), &memory{down: true}, nil, signed, nil), ErrNotAgreed)
	f.wantIs(ledger.Enact(t.Context(), &memory{failing: true}, nil, signed, nil), ErrInDoubt)
	if len(ledger.All().All) > 0 {
		t.Error("a revocation that failed is kept")
	}
}

func TestAnAdminIsAlwaysLeft(t *testing.T) {
	f := newFixture(t)
	token := f.token(f.founder, Admin)
	b, register, ledger := f.join(token, f.founder, noon), new(memory), f.ledger()
	byCascade, err := f.Revoke(b, f.founder.Peer, "", []Seat{{Peer: "another"}}, noon)
	f.check(err)
	byInvite, err := f.Revoke(b, "", token.ID, nil, before)
	f.check(err)
	for _, signed := range []*protocol.Signed{f.revoke(f.founder, f.founder, noon), byCascade, byInvite} {
		f.want(ledger.Enact(t.Context(), register, nil, signed, nil), "itself")
		f.check(ledger.Merge([]*protocol.Signed{signed}))
	}
	f.wantIs(ledger.Enact(t.Context(), register, nil, f.revoke(b, f.founder, noon), []*Standing{f.standing(f.founder)}), ErrNoHeir)
	f.check(ledger.Settle(t.Context(), register, nil))
	if len(ledger.All().All) > 0 {
		t.Error("a revocation that leaves no admin is kept")
	}
}

func TestDisputeBarsOnlyStrangersUntilTheRegisterIsRead(t *testing.T) {
	f := newFixture(t)
	b, register, informed := f.admin(), new(memory), f.ledger()
	rightful, forged := f.revoke(f.founder, b, noon), f.revoke(b, f.founder, before)
	f.check(informed.Enact(t.Context(), register, nil, rightful, nil))

	away := f.ledger(forged, rightful)
	if !f.stays(away, f.founder) || !f.stays(away, b) || away.CheckStranger(f.standing(b)) == nil {
		t.Error("a disputed revocation bars a member, or no stranger")
	}
	if done, err := away.Follow(t.Context(), register, nil); done || err != nil || away.OrderDigest() == informed.OrderDigest() {
		t.Errorf("an order that no member shows is taken: %v", err)
	}
	done, err := away.Follow(t.Context(), register, Shown{informed.OrderDigest()})
	if !done || err != nil || !f.stays(away, f.founder) || f.stays(away, b) || away.Digest() != informed.Digest() {
		t.Errorf("the order is not taken: %v", err)
	}
}

func TestWhatTheRegisterHasLostStaysInOrder(t *testing.T) {
	f := newFixture(t)
	b, c, informed, other, register := f.admin(), f.admin(), f.ledger(), f.ledger(), new(memory)
	f.check(informed.Enact(t.Context(), new(memory), nil, f.revoke(f.founder, b, noon, c), nil))
	f.check(other.Enact(t.Context(), register, nil, f.revoke(f.founder, c, noon, b), nil))
	shown := Shown{other.OrderDigest()}
	if done, err := informed.Follow(t.Context(), register, shown); done || err != nil {
		t.Fatal(done, err)
	}
	f.check(informed.Merge([]*protocol.Signed{f.revoke(b, f.founder, before)}))
	f.check(informed.Settle(t.Context(), register, shown))
	if !f.stays(informed, f.founder) || f.stays(informed, b) || f.stays(informed, c) {
		t.Error("a forgery is put before a revocation that was agreed")
	}
}

func TestFileOfTheFirstReleaseWithMutualRevocationsGoesByDate(t *testing.T) {
	f := newFixture(t)
	b := f.admin()
	first, second := f.seatless(f.founder, f.revoke(f.founder, b, noon)), f.seatless(b, f.revoke(b, f.founder, after))
	for _, heard := range [][]*protocol.Signed{{first, second}, {second, first}} {
		ledger := f.ledger()
		f.check(ledger.Load(&protocol.Revocations{All: heard}))
		f.check(ledger.Settle(t.Context(), new(memory), nil))
		if !f.stays(ledger, f.founder) || f.stays(ledger, b) {
			t.Error("the later revocation counts")
		}
	}
	f.want(f.ledger().Load(&protocol.Revocations{Ordered: proto.Uint32(1)}), "has only 0")
}

func TestRevokedAdminCannotFillTheLedger(t *testing.T) {
	f := newFixture(t)
	b, c, register, informed := f.admin(), f.admin(), new(memory), f.ledger()
	f.check(informed.Enact(t.Context(), register, nil, f.revoke(f.founder, b, noon, c), nil))
	seats := slices.Repeat([]Seat{f.standing(b).Seat}, maxLedgerBytes/64)
	var flood []*protocol.Signed
	for _, target := range []Identity{f.founder, c} {
		signed, err := f.Revoke(b, target.Peer, "", seats, before)
		f.check(err)
		flood = append(flood, signed)
	}
	f.check(informed.Merge(flood))
	away := f.ledger()
	f.wantIs(away.Merge(flood), ErrFull)
	f.check(away.Settle(t.Context(), register, nil))
	if len(informed.All().All) != 1 || away.Digest() != informed.Digest() {
		t.Error("void revocations are kept")
	}
}
