package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/triplemesh/triplemesh/internal/rights"
)

func anonymous(address string) rights.Caller {
	return rights.Caller{Rights: rights.ReadOnly, Anonymous: true, Address: address}
}

// asks has a caller's query ask for its turn.
func asks(t *testing.T, o *overload, caller rights.Caller) (*exchange, error) {
	ctx, cancel := context.WithCancelCause(t.Context())
	x := newExchange(ctx, cancel, httptest.NewRecorder(), httptest.NewRequestWithContext(ctx, "GET", sorted, nil))
	x.caller = caller
	return x, o.admit(x)
}

func TestNoCallerTakesAllThePlaces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := newOverload(nil)
		var all []*exchange
		wantAdmitted := func(want, of int, caller func(i int) rights.Caller) {
			t.Helper()
			admitted := 0
			for i := range of {
				x, err := asks(t, o, caller(i))
				if err == nil {
					admitted, all = admitted+1, append(all, x)
				} else {
					o.dismiss(x)
				}
			}
			if admitted != want {
				t.Errorf("%d queries of %s were admitted, want %d", admitted, caller(0).Name(), want)
			}
		}
		wantAdmitted(8, 100, func(int) rights.Caller { return anonymous("192.0.2.1") })
		wantAdmitted(8, 20, func(i int) rights.Caller { return anonymous(fmt.Sprint("2001:db8::", i)) })
		wantAdmitted(16, 100, func(i int) rights.Caller { return anonymous(fmt.Sprint("198.51.100.", i)) })
		wantAdmitted(32, 40, func(int) rights.Caller { return rights.Caller{Token: "shop"} })
		wantAdmitted(1, 1, func(int) rights.Caller { return rights.Caller{Token: "museum"} })
		wantAdmitted(63, 70, func(int) rights.Caller { return rights.Caller{Admin: true} })
		for _, x := range all {
			o.dismiss(x)
		}
		wantNothingHeld(t, o)
	})
}

func TestTheCallerWithMostMemoryGivesWay(t *testing.T) {
	for _, c := range []struct {
		greedy, waiting rights.Caller
		givesWay        bool
	}{
		{anonymous("192.0.2.1"), rights.Caller{Token: "shop"}, true},
		{anonymous("192.0.2.1"), anonymous("192.0.2.2"), true},
		{anonymous("192.0.2.1"), anonymous("192.0.2.1"), false},
		{rights.Caller{Admin: true}, rights.Caller{Token: "shop"}, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			o := newOverload(withMemory().Memory)
			hold := func(caller rights.Caller, bytes int64) (*exchange, error) {
				x, err := asks(t, o, caller)
				context.AfterFunc(x.ctx, func() { o.dismiss(x) })
				o.memory.mayGiveWay(x)
				account, refusal := x.account()
				return x, errors.Join(err, refusal, account.Charge(x.ctx, bytes))
			}
			smaller, _ := hold(c.greedy, 7<<20)
			larger, _ := hold(c.greedy, 8<<20)
			last, err := hold(c.waiting, 2<<20)
			if (err == nil) != c.givesWay || (larger.displaced() != nil) != c.givesWay || smaller.displaced() != nil {
				t.Errorf("%s got %v, and the queries of %s %v and %v", c.waiting.Name(), err, c.greedy.Name(), smaller.displaced(), larger.displaced())
			}
			for _, x := range []*exchange{smaller, larger, last} {
				x.cancel(nil)
			}
			time.Sleep(time.Second)
			wantNothingHeld(t, o)
		})
	}
}

func TestACallerSeesAndCancelsOnlyItsOwnQueries(t *testing.T) {
	s := &Server{overload: newOverload(nil)}
	callers := []rights.Caller{
		{Rights: rights.Full, Token: "shop"}, {Rights: rights.Full, Token: "museum"}, anonymous("192.0.2.1"), anonymous("192.0.2.2"), {Rights: rights.Full},
	}
	var queries []*exchange
	for _, caller := range callers {
		x, _ := asks(t, s.overload, caller)
		queries = append(queries, x)
	}
	if got := s.Queries(t.Context()); len(got) != len(callers) {
		t.Errorf("an admin sees %v", got)
	}
	if got := s.Queries(rights.WithCaller(t.Context(), rights.Caller{Rights: rights.ReadOnly})); len(got) != 0 {
		t.Errorf("a page of another origin sees %v", got)
	}
	for i, caller := range callers {
		ctx := rights.WithCaller(t.Context(), caller)
		if got := s.Queries(ctx); len(got) != 1 || got[0].ID != queries[i].listed.id {
			t.Errorf("%s sees %v", caller.Name(), got)
		}
		for j, x := range queries {
			if s.CancelQuery(ctx, x.listed.id) != (i == j) || (x.ctx.Err() != nil) != (j <= i) {
				t.Errorf("%s has cancelled the wrong queries", caller.Name())
			}
		}
	}
}
