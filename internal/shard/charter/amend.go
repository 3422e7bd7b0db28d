package charter

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxOffers bounds the members that are offered an edition at once, and offerPatience how long its author waits for them all.
	maxOffers     = 32
	offerPatience = 2 * time.Second
)

// Amend replaces a section by a function of it, and returns once that is in force. If the function changes nothing, it still waits for the present edition.
//
// The function may run several times, and its error ends the call. It sees its own earlier result only if another member has changed the same section meanwhile.
func (k *Keeper) Amend(ctx context.Context, name string, change func(old []byte) ([]byte, error)) error {
	if err := k.Agree(ctx, name, change); err != nil {
		return err
	}
	if err := k.parts.Proclaim(ctx, k.Current().Edition); err != nil {
		return fmt.Errorf("the change has been agreed, but writes that began before it may still commit: %w", err)
	}
	return nil
}

// Agree is Amend for a section on which no write depends. It returns once the members in reach have the edition.
func (k *Keeper) Agree(ctx context.Context, name string, change func(old []byte) ([]byte, error)) error {
	var proposed []uint64
	err := k.changeRegister(ctx, func(old *Charter) (*protocol.Charter, error) {
		if _, section := old.find(name); slices.Contains(proposed, section.GetEdition()) {
			return old.wire, nil
		}
		value, err := change(old.Section(name))
		if err != nil || bytes.Equal(value, old.Section(name)) {
			return old.wire, err
		}
		amended := old.with(k.parts.Clock.Above(old.Edition), name, value)
		if proto.Size(amended) > MaxBytes {
			return nil, ErrFull
		}
		proposed = append(proposed, amended.Edition)
		return amended, nil
	})
	switch {
	case err != nil && len(proposed) > 0:
		return fmt.Errorf("the change is not confirmed, and may still take effect: %w", err)
	case err != nil:
		return err
	}
	return k.offer(ctx, k.Current())
}

// reread takes the edition that is agreed.
func (k *Keeper) reread(ctx context.Context) error {
	return k.changeRegister(ctx, func(old *Charter) (*protocol.Charter, error) { return old.wire, nil })
}

// changeRegister agrees on a function of the charter, and takes the result.
func (k *Keeper) changeRegister(ctx context.Context, change func(old *Charter) (*protocol.Charter, error)) error {
	own, heard := k.Current(), k.parts.Clock.Edition()
	value, err := k.parts.Registers.Change(ctx, k.parts.Key, func(value []byte) ([]byte, error) {
		old, err := parse(value)
		if err != nil {
			return nil, err
		}
		// Only a register that `recover` has lost can be behind what was heard before the call.
		if old.Edition < own.Edition {
			old = own
		}
		if old.Edition < heard {
			edition := k.parts.Clock.Above(heard)
			old = &Charter{Edition: edition, wire: &protocol.Charter{Edition: edition, Sections: old.wire.GetSections()}}
		}
		changed, err := change(old)
		if err != nil {
			return nil, err
		}
		return proto.Marshal(changed)
	})
	if err != nil {
		return err
	}
	agreed, err := parse(value)
	if err != nil {
		return err
	}
	return k.take(agreed)
}

// offer gives an edition to the members that lack it. One that misses it fetches it later.
func (k *Keeper) offer(ctx context.Context, c *Charter) error {
	p := k.parts
	var peers []string
	for _, m := range p.Roster.Members() {
		if m.Alive && m.Peer != p.Peer && m.Load.GetEdition() < c.Edition {
			peers = append(peers, m.Peer)
		}
	}
	done := p.Runtime.NewBell()
	p.Runtime.Go(func() {
		defer done.Ring()
		run.Each(p.Runtime, len(peers), maxOffers, func(i int) {
			_, _ = p.Calls.Call(p.Life, peers[i], exchangeOp(&protocol.CharterExchange{Offer: c.wire}))
		})
	})
	return done.Wait(ctx, offerPatience)
}
