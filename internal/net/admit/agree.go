package admit

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/protocol"
)

// Register is where a swarm keeps its order of revocations.
type Register interface {
	// Read returns the last value that was agreed, or one that is being agreed.
	Read(ctx context.Context) ([]byte, error)
	// Change replaces the value by a function of it, as one step. change may run several
	// times, also on its own earlier result, and its error ends the call.
	Change(ctx context.Context, change func(old []byte) ([]byte, error)) ([]byte, error)
}

// Why Enact fails.
var (
	ErrNotAgreed = errors.New("the swarm cannot agree on it now")
	ErrInDoubt   = errors.New("the swarm was cut off while agreeing on it")
	// ErrDisputed is an ErrNotAgreed that passes once the members have put their order back in the register.
	ErrDisputed = errors.New("its members have yet to settle the order of earlier revocations")
	ErrNoHeir   = errors.New("no lasting admin would be left")
)

// Shown is the OrderDigests that the other live members show.
type Shown []uint64

// only reports whether no member can know more than an order.
func (s Shown) only(order sequence) bool {
	digest := order.digest()
	return !slices.ContainsFunc(s, func(shown uint64) bool { return shown != digest })
}

// Unsettled reports whether the ledger and the register may have something to learn from each other.
func (l *Ledger) Unsettled(shown Shown) bool {
	e := l.now.Load()
	return len(e.pending) > 0 || !shown.only(e.order)
}

// decode keeps what counts of a register's value. The rest is as good as lost, and members put it back.
func (l *Ledger) decode(value []byte) sequence {
	m := new(protocol.Revocations)
	if proto.Unmarshal(value, m) != nil {
		return nil
	}
	opened, _ := l.open(m.All)
	return sequence(nil).then(opened...)
}

// complete returns a register's order with what it lacks. The pending wait while a member
// shows another order, in which their signers may be revoked.
func (e *edition) complete(agreed sequence, shown Shown) sequence {
	order := agreed.then(e.order...)
	if shown.only(order) {
		return order.then(e.pending...)
	}
	return order
}

// Follow reads the order without writing, and reports whether Settle has nothing left to do.
func (l *Ledger) Follow(ctx context.Context, register Register, shown Shown) (done bool, err error) {
	value, err := register.Read(ctx)
	if err != nil {
		return false, err
	}
	order := l.decode(value)
	// A value that is still being agreed is shown by nobody.
	if digest := order.digest(); digest != l.OrderDigest() && !slices.Contains(shown, digest) {
		return false, nil
	}
	done = len(l.now.Load().complete(order, shown)) == len(order)
	l.adopt(order)
	return done, nil
}

// Settle appends to the register what it lacks, and takes its order.
func (l *Ledger) Settle(ctx context.Context, register Register, shown Shown) error {
	value, err := register.Change(ctx, func(old []byte) ([]byte, error) {
		return proto.Marshal(l.now.Load().complete(l.decode(old), shown).message())
	})
	if err == nil {
		l.adopt(l.decode(value))
	}
	return err
}

// Enact appends a new revocation to the register, after all that the ledger has. Unless heirs is nil,
// one of them must stay too. The error is a *Ban if the signer has been revoked first.
// Only after ErrInDoubt may a revocation that failed yet take effect.
func (l *Ledger) Enact(ctx context.Context, register Register, shown Shown, signed *protocol.Signed, heirs []*Standing) error {
	r, err := l.swarm.openRevocation(signed)
	if err != nil {
		return err
	}
	if r.shutsOut(r.signer) {
		return errors.New("an admin cannot shut itself out")
	}
	var proposed bool
	var refusal error
	value, err := register.Change(ctx, func(old []byte) ([]byte, error) {
		var order sequence
		order, refusal = l.now.Load().extend(l.decode(old), shown, r, heirs)
		proposed = proposed || refusal == nil
		return proto.Marshal(order.message())
	})
	switch {
	case err != nil && proposed:
		return fmt.Errorf("%w: %w", ErrInDoubt, err)
	case err != nil:
		return fmt.Errorf("%w: %w", ErrNotAgreed, err)
	}
	l.adopt(l.decode(value))
	return refusal
}

// extend returns the order to agree on, which has r unless there is a refusal.
func (e *edition) extend(agreed sequence, shown Shown, r *revocation, heirs []*Standing) (_ sequence, refusal error) {
	order := agreed.then(e.order...)
	if order.has(r.id) {
		return order, nil
	}
	if rest, _ := newEdition(order, e.pending); len(rest.undisputed) < len(rest.pending) && !shown.only(order) {
		return order, fmt.Errorf("%w: %w", ErrNotAgreed, ErrDisputed)
	}
	order = order.then(e.pending...)
	if first := order.against(r.signer); first != nil {
		return order, first.ban(r.signer, true)
	}
	extended := order.then(r)
	switch {
	case !extended.has(r.id):
		return order, ErrFull
	case heirs != nil && !slices.ContainsFunc(heirs, func(heir *Standing) bool { return extended.against(heir) == nil }):
		return order, ErrNoHeir
	}
	return extended, nil
}
