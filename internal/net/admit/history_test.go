package admit

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	histories, stepsInHistory = 100, 60
	ledgersInHistory          = 4
)

// person is one pass. Whether it belongs is decided as things happen, without a ledger.
type person struct {
	Identity
	standing *Standing
	belongs  bool
}

// history is a swarm in which nobody's clock can be believed, revoked peers go on signing,
// revocations arrive in any order, and nodes and the register go back in time.
type history struct {
	fixture
	random   *rand.Rand
	people   []*person
	ledgers  []*Ledger
	backups  []*protocol.Revocations
	register *memory
	values   [][]byte
	// signed is every revocation, and void those that must never count.
	signed []*protocol.Signed
	void   map[revocationID]bool
}

func TestRandomHistoriesEndAlikeEverywhere(t *testing.T) {
	for seed := range uint64(histories) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			cryptotest.SetGlobalRandom(t, seed)
			h := &history{fixture: newFixture(t), random: rand.New(rand.NewPCG(seed, 0)), register: new(memory), void: map[revocationID]bool{}}
			h.add(h.founder, true)
			for range ledgersInHistory {
				h.ledgers = append(h.ledgers, h.ledger())
			}
			h.backUp()
			steps := []func(){
				h.admit, h.admit, h.revokeAgreed, h.revokePending, h.duel, h.forgePass, h.forgeRevocation, h.forgeRevocation,
				h.deliver, h.deliver, h.deliver, h.consult, h.consult, h.backUp, h.restore,
			}
			for range stepsInHistory {
				pick(h, steps)()
				h.checkOrders()
			}
			h.checkDeliveryDoesNotMatter()
			h.checkEnd()
		})
	}
}

func pick[T any](h *history, from []T) T { return from[h.random.IntN(len(from))] }

func (h *history) date() time.Time { return noon.Add(time.Duration(h.random.IntN(3600)) * time.Second) }

func (h *history) access() Access { return pick(h, []Access{Admin, Admin, Member, Reader}) }

func (h *history) add(id Identity, belongs bool) {
	h.people = append(h.people, &person{id, h.standing(id), belongs})
}

// someone returns nil if there is nobody of that kind.
func (h *history) someone(belongs bool, access ...Access) *person {
	fitting := slices.DeleteFunc(slices.Clone(h.people), func(p *person) bool {
		return p.belongs != belongs || !slices.Contains(access, p.standing.Access)
	})
	if len(fitting) == 0 {
		return nil
	}
	return pick(h, fitting)
}

func (h *history) shown(to *Ledger) (shown Shown) {
	for _, l := range h.ledgers {
		if l != to {
			shown = append(shown, l.OrderDigest())
		}
	}
	return shown
}

// sign revokes a person, with seats for the others who belong.
func (h *history) sign(admin, target *person) *protocol.Signed {
	seats := []Seat{admin.standing.Seat}
	for _, p := range h.people {
		if p.belongs && p != target {
			seats = append(seats, p.standing.Seat)
		}
	}
	signed, err := h.Revoke(admin.Identity, target.Peer, target.standing.Invite, seats, h.date())
	h.check(err)
	return signed
}

func (h *history) publish(signed *protocol.Signed, void bool) {
	h.signed, h.void[identify(signed)] = append(h.signed, signed), void
}

func (h *history) greetAll(l *Ledger) {
	for _, other := range h.ledgers {
		h.check(l.Merge(other.All().All))
	}
}

func (h *history) settle(l *Ledger) {
	done, err := l.Follow(h.Context(), h.register, h.shown(l))
	h.check(err)
	if !done {
		h.check(l.Settle(h.Context(), h.register, h.shown(l)))
	}
}

// settleAll takes a round to put the order back in the register, one to read it, and two more for the pending.
func (h *history) settleAll() {
	for range 4 {
		for _, i := range h.random.Perm(len(h.ledgers)) {
			h.settle(h.ledgers[i])
		}
	}
}

func (h *history) enact(admin, target *person) {
	l, signed := pick(h, h.ledgers), h.sign(admin, target)
	h.greetAll(l)
	err := l.Enact(h.Context(), h.register, h.shown(l), signed, nil)
	if errors.Is(err, ErrDisputed) {
		h.settleAll()
		err = l.Enact(h.Context(), h.register, h.shown(l), signed, nil)
	}
	h.check(err)
	h.publish(signed, false)
	target.belongs = false
}

func (h *history) admit() {
	h.add(h.join(h.token(h.someone(true, Admin).Identity, h.access()), h.someone(true, Admin, Member).Identity, h.date()), true)
}

func (h *history) revokeAgreed() {
	if admin, target := h.someone(true, Admin), h.someone(true, Admin, Member, Reader); admin != target {
		h.enact(admin, target)
	}
}

func (h *history) revokePending() {
	if target := h.someone(true, Member, Reader); target != nil {
		signed := h.sign(h.someone(true, Admin), target)
		h.check(pick(h, h.ledgers).Merge([]*protocol.Signed{signed}))
		h.publish(signed, false)
		target.belongs = false
	}
}

// duel has two admins revoke each other, each before it hears of the other.
func (h *history) duel() {
	first, second := h.someone(true, Admin), h.someone(true, Admin)
	if first == second {
		return
	}
	late, l := h.sign(second, first), pick(h, h.ledgers)
	h.enact(first, second)
	if _, lost := errors.AsType[*Ban](l.Enact(h.Context(), h.register, h.shown(l), late, nil)); !lost {
		h.Fatal("both admins of a duel won")
	}
	h.publish(late, true)
}

// forgePass has a former admin invite a stranger or promote a member, through any admitter.
func (h *history) forgePass() {
	rogue := h.someone(false, Admin)
	if rogue == nil {
		return
	}
	bearer := pick(h, []Identity{h.stranger(), pick(h, h.people).Identity})
	admitter := pick(h, []*person{rogue, h.someone(true, Admin, Member)})
	h.add(h.promote(bearer, h.token(rogue.Identity, h.access()), admitter.Identity, h.date()), false)
}

func (h *history) forgeRevocation() {
	rogue, target := h.someone(false, Admin), h.someone(true, Admin, Member)
	if rogue == nil {
		return
	}
	signed := pick(h, []*protocol.Signed{h.sign(rogue, target), h.revoke(rogue.Identity, target.Identity, before)})
	h.publish(pick(h, []*protocol.Signed{signed, h.seatless(rogue.Identity, signed)}), true)
}

func (h *history) deliver() {
	if len(h.signed) > 0 {
		h.check(pick(h, h.ledgers).Merge([]*protocol.Signed{pick(h, h.signed), h.signed[len(h.signed)-1]}))
	}
}

func (h *history) consult() { h.settle(pick(h, h.ledgers)) }

func (h *history) backUp() {
	h.backups, h.values = append(h.backups, pick(h, h.ledgers).Save()), append(h.values, h.register.value)
}

// restore sets back the register and some ledgers, but leaves one that knows all.
func (h *history) restore() {
	survivor := pick(h, h.ledgers)
	for _, l := range h.ledgers {
		h.settle(l)
	}
	h.greetAll(survivor)
	h.settle(survivor)
	h.register.value = pick(h, h.values)
	for i, l := range h.ledgers {
		if l != survivor && h.random.IntN(3) > 0 {
			h.ledgers[i] = h.ledger()
			h.check(h.ledgers[i].Load(pick(h, h.backups)))
		}
	}
}

func (h *history) checkOrders() {
	for _, l := range h.ledgers {
		if slices.ContainsFunc(l.now.Load().order, func(r *revocation) bool { return h.void[r.id] }) {
			h.Fatal("an order has what an admin signed after its revocation")
		}
		if !slices.ContainsFunc(h.people, func(p *person) bool { return p.standing.Access == Admin && l.Check(p.standing) == nil }) {
			h.Fatal("a ledger leaves no admin")
		}
	}
}

func (h *history) deliverAll(l *Ledger) {
	for _, i := range h.random.Perm(len(h.signed)) {
		h.check(l.Merge(h.signed[i : i+1]))
	}
}

// checkDeliveryDoesNotMatter compares two nodes that cannot reach the register.
func (h *history) checkDeliveryDoesNotMatter() {
	backup, twins := pick(h, h.backups), []*Ledger{h.ledger(), h.ledger()}
	for _, l := range twins {
		h.check(l.Load(backup))
		h.deliverAll(l)
	}
	differs := func(p *person) bool {
		return (twins[0].Check(p.standing) == nil) != (twins[1].Check(p.standing) == nil)
	}
	if twins[0].Digest() != twins[1].Digest() || slices.ContainsFunc(h.people, differs) {
		h.Fatal("the same revocations give different states")
	}
}

func (h *history) checkEnd() {
	for _, l := range h.ledgers {
		h.deliverAll(l)
	}
	h.settleAll()
	for _, l := range h.ledgers {
		if l.Unsettled(h.shown(l)) || l.Digest() != h.ledgers[0].Digest() {
			h.Fatal("the ledgers do not settle alike")
		}
		for i, p := range h.people {
			if err := l.CheckStranger(p.standing); (err == nil) != p.belongs {
				h.Fatalf("person %d belongs: %v; the ledger says %v", i, p.belongs, err)
			}
		}
	}
}
