//go:build unix

package bootstrap

import (
	"errors"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/kad"
	"github.com/triplemesh/triplemesh/internal/net/member"
)

// timed logs how long a step takes, for those who run the tests with -v.
func timed(t *testing.T, what string, step func()) {
	t.Helper()
	began := time.Now()
	step()
	t.Log(what, "took", time.Since(began))
}

func awaitAlive(t *testing.T, n *Network, id string, alive bool) {
	t.Helper()
	eventually(t, "the member's state is known", func() bool { return n.Members().Alive(id) == alive })
}

func TestKilledPeerFailsAndReturns(t *testing.T) {
	t.Parallel()
	a, dir := found(t), t.TempDir()
	var changes atomic.Int64
	defer a.Members().Notify(func() { changes.Add(1) })()
	id, process := startChild(t, Config{Dir: dir, Listen: apart(), Bootstrap: a.Addrs()})
	for range 3 {
		check(t, call(t, a, id))
		before := changes.Load()
		kill(process)
		// The first call may only see the connection end. Neither waits out a silence.
		for _, cause := range []string{"connection", "no node is running there"} {
			timed(t, "a call to a killed peer", func() { wantError(t, call(t, a, id), id, cause) })
			awaitAlive(t, a, id, false)
		}
		if a.Members().Alive(id) || a.Members().Link(id) != member.LinkNone || changes.Load() == before {
			t.Error("the table has not noticed the kill")
		}
		timed(t, "a restart", func() { _, process = startChild(t, Config{Dir: dir}) })
	}
	awaitAlive(t, a, id, true)
	kill(process)
	timed(t, "noticing a kill without a call", func() { awaitAlive(t, a, id, false) })
}

func TestPeerKilledOverQUICReturns(t *testing.T) {
	t.Parallel()
	a, dir := found(t, anyQUIC), t.TempDir()
	id, process := startChild(t, Config{Dir: dir, Listen: []string{anyQUIC}, Bootstrap: a.Addrs()})
	check(t, call(t, a, id))
	kill(process)
	timed(t, "a call to a killed peer", func() { wantError(t, call(t, a, id), id) })
	startChild(t, Config{Dir: dir})
	awaitAlive(t, a, id, true)
	check(t, call(t, a, id))
}

func TestFrozenPeerFailsAndReturns(t *testing.T) {
	t.Parallel()
	for name, listen := range transports {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := found(t, listen)
			id, process := startChild(t, Config{Dir: t.TempDir(), Listen: []string{listen}, Bootstrap: a.Addrs()})
			freeze := func() {
				check(t, call(t, a, id))
				check(t, process.Process.Signal(syscall.SIGSTOP))
				_, err := syscall.Wait4(process.Process.Pid, nil, syscall.WUNTRACED, nil)
				check(t, err)
			}
			thaw := func() {
				check(t, process.Process.Signal(syscall.SIGCONT))
				timed(t, "noticing a thaw", func() { awaitAlive(t, a, id, true) })
			}

			freeze()
			request := requestOf(20 << 20)
			for range 2 {
				timed(t, "a call to a frozen peer", func() {
					_, err := a.RPC().Call(t.Context(), id, request)
					wantError(t, err, id, "frozen")
				})
			}
			timed(t, "a get of a missing record", func() {
				if _, err := a.Records().Get(t.Context(), "missing"); !errors.Is(err, kad.ErrNotFound) {
					t.Errorf("got %v", err)
				}
			})
			thaw()

			freeze()
			timed(t, "noticing a freeze without a call", func() { awaitAlive(t, a, id, false) })
			if !testing.Short() {
				eventually(t, "the connection is given up", func() bool { return len(a.links.Host().Network().Conns()) == 0 })
			}
			thaw()

			freeze()
			timed(t, "closing", func() { check(t, a.Close()) })
		})
	}
}

// The connection to a frozen run stays open and silent, as does one to a machine that has lost power.
func TestANewRunReplacesOneThatDoesNotAnswer(t *testing.T) {
	t.Parallel()
	for name, listen := range transports {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, dir := found(t, listen), t.TempDir()
			id, process := startChild(t, Config{Dir: dir, Listen: []string{listen}, Bootstrap: a.Addrs()})
			check(t, call(t, a, id))
			check(t, process.Process.Signal(syscall.SIGSTOP))
			_, err := syscall.Wait4(process.Process.Pid, nil, syscall.WUNTRACED, nil)
			check(t, err)
			timed(t, "taking its place", func() { startWatched(t, Config{Dir: copyFolder(t, dir)}).wantRunning(t, a) })
		})
	}
}
