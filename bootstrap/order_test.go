package bootstrap

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

var errCutOff = errors.New("cut off")

// register stands for a swarm's record shard.
type register struct {
	mu    sync.Mutex
	value []byte
	down  bool
	// halfAgreed is a value that only a later change brings to light. With failNext, the next change ends so.
	halfAgreed []byte
	failNext   bool
}

// registers has one for each swarm, by its name.
var registers sync.Map

func registerOf(n *Network) *register {
	r, _ := registers.LoadOrStore(n.Settings().Swarm, new(register))
	return r.(*register)
}

func (r *register) set(change func(*register)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(r)
}

func (r *register) setDown(down bool) { r.set(func(r *register) { r.down = down }) }

func (r *register) Read(context.Context) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.down {
		return nil, errCutOff
	}
	return r.value, nil
}

func (r *register) Change(_ context.Context, change func([]byte) ([]byte, error)) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.down {
		return nil, errCutOff
	}
	if r.halfAgreed != nil {
		r.value, r.halfAgreed = r.halfAgreed, nil
	}
	value, err := change(r.value)
	if r.failNext {
		r.halfAgreed, r.failNext = value, false
		return nil, errCutOff
	}
	r.value = value
	return value, err
}

// startOrdered starts a node that keeps the order until it is closed.
func startOrdered(t *testing.T, config Config) *Network {
	t.Helper()
	n, runtime := start(t, config), new(run.System)
	life, end := context.WithCancel(t.Context())
	n.KeepOrder(life, runtime, registerOf(n))
	stop := n.close
	n.close = func() error { end(); runtime.Wait(); return stop() }
	return n
}

func restart(t *testing.T, n *Network) *Network {
	t.Helper()
	check(t, n.Close())
	return startOrdered(t, Config{Dir: dirOf(n)})
}

func awaitOrder(t *testing.T, length uint32, nodes ...*Network) {
	t.Helper()
	for _, n := range nodes {
		eventually(t, "the order is known and saved", func() bool {
			n.warden.saving.Lock()
			defer n.warden.saving.Unlock()
			saved := n.warden.ledger.Save()
			return saved.GetOrdered() == length && len(saved.All) == int(length) && n.warden.saved == n.warden.digests()
		})
	}
}

// forge signs what a changed program would: a revocation from long ago, which seats nobody else.
func forge(t *testing.T, rogue, target *Network) []*protocol.Signed {
	w := rogue.warden
	signed, err := w.swarm.Revoke(w.self, target.ID(), "", []admit.Seat{w.own.Seat}, time.Unix(0, 0))
	check(t, err)
	return []*protocol.Signed{signed}
}

func TestMembersShutOutByAForgeryGetBackIn(t *testing.T) {
	t.Parallel()
	a := foundPrivate(t)
	token := invite(t, a, admit.Member)
	rogue, fooled, wronged := joinBy(t, invite(t, a, admit.Admin)), joinBy(t, token), joinBy(t, token)
	awaitAllLinked(t, a, rogue, fooled, wronged)
	check(t, errors.Join(fooled.Close(), wronged.Close(), rogue.Close()))
	revoke(t, a, rogue.ID())
	check(t, a.Close())

	registerOf(a).setDown(true)
	fooled = restart(t, fooled)
	check(t, fooled.learnRevocations(forge(t, rogue, a)))
	wronged = restart(t, wronged)
	eventually(t, "the member is shown the forgery", func() bool { return wronged.warden.ledger.Check(wronged.warden.own) != nil })
	wronged = restart(t, wronged)

	// The dispute alone lets them reach each other, and so the register.
	a = restart(t, a)
	awaitAllLinked(t, a, fooled, wronged)
	registerOf(a).setDown(false)
	awaitOrder(t, 1, a, fooled, wronged)
	for _, n := range []*Network{a, fooled, wronged} {
		eventually(t, "only the rogue is shut out", func() bool {
			return n.ShutOut() == "" && n.Members().Role(rogue.ID()) == "" && len(n.Members().Members()) == 3
		})
	}
}

func TestRevokedAdminKnowsItEvenAlone(t *testing.T) {
	t.Parallel()
	a := foundPrivate(t)
	b := joinBy(t, invite(t, a, admit.Admin))
	check(t, b.Close())
	revoke(t, a, b.ID())
	registerOf(a).setDown(true)
	b = restart(t, b)
	eventually(t, "it is shown its revocation", func() bool { return len(b.warden.ledger.All().All) == 1 })
	check(t, a.Close())
	b = restart(t, b)
	_, _, errInvite := b.Invite(admit.Admin, time.Now().Add(time.Hour))
	_, errRevoke := b.Revoke(t.Context(), a.ID())
	for _, err := range []error{errInvite, errRevoke} {
		wantError(t, err, "an admin has revoked this peer")
		if !errors.Is(err, ErrNotAdmin) {
			t.Errorf("%v is no ErrNotAdmin", err)
		}
	}
}

func TestRevokingWithoutTheRegister(t *testing.T) {
	t.Parallel()
	a := foundPrivate(t)
	b, c := joinBy(t, invite(t, a, admit.Admin)), joinBy(t, invite(t, a, admit.Member))
	reader := joinBy(t, invite(t, a, admit.Reader))
	awaitAllLinked(t, a, b, c, reader)
	registerOf(a).setDown(true)
	for _, target := range []string{b.ID(), bareHost(t, nil).ID().String()} {
		_, err := a.Revoke(t.Context(), target)
		wantError(t, err, "nothing was revoked", errCutOff.Error())
	}
	if len(a.warden.ledger.All().All) > 0 {
		t.Fatal("a revocation that failed is kept")
	}

	revoke(t, b, c.ID())
	eventually(t, "the member is cut off", func() bool { return call(t, c, a.ID()) != nil })
	registerOf(a).setDown(false)
	awaitOrder(t, 1, a, b, reader)

	registerOf(a).set(func(r *register) { r.failNext = true })
	_, err := a.Revoke(t.Context(), b.ID())
	wantError(t, err, "may or may not")
	awaitOrder(t, 2, a, reader)
	if a.warden.ledger.Check(c.warden.own) == nil {
		t.Error("what an admin revoked before its own revocation is undone")
	}
}

func TestNodeRefillsTheRegisterAsItStarts(t *testing.T) {
	t.Parallel()
	a := foundPrivate(t)
	revoke(t, a, bareHost(t, nil).ID().String())
	check(t, a.Close())
	var agreed []byte
	registerOf(a).set(func(r *register) { agreed, r.value = r.value, nil })
	restart(t, a)
	eventually(t, "the register has the order again", func() bool {
		value, err := registerOf(a).Read(t.Context())
		return err == nil && len(value) > 0 && bytes.Equal(value, agreed)
	})
}

func TestClientThatIsAwayKeepsItsSeat(t *testing.T) {
	t.Parallel()
	a := foundPrivate(t)
	b := joinBy(t, invite(t, a, admit.Admin))
	client := startOrdered(t, Config{Dir: t.TempDir(), Listen: apart()[:1], Invite: invite(t, b, admit.Member), Role: member.Client})
	check(t, call(t, client, a.ID()))
	check(t, errors.Join(client.Close(), b.Close()))
	a = restart(t, a)
	revoke(t, a, b.ID())
	client = restart(t, client)
	eventually(t, "the client is served", func() bool { return call(t, client, a.ID()) == nil })

	check(t, a.Close())
	check(t, os.WriteFile(filepath.Join(dirOf(a), clientsFile), []byte(`[{"peer": "nobody"}]`), 0o600))
	_ = failToStart(t, Config{Dir: dirOf(a)}, clientsFile, "delete it")
}
