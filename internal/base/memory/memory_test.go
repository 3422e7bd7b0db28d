package memory

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
)

const mebibyte = 1 << 20

func newAccountant() *Accountant {
	return New(new(run.System), Limits{Share: 8 * mebibyte, Total: 16 * mebibyte})
}

func holding(t *testing.T, a *Accountant, bytes int64) *Account {
	t.Helper()
	account, err := a.Open(t.Context())
	if err == nil {
		err = account.Charge(t.Context(), bytes)
	}
	if err != nil {
		t.Fatal(err)
	}
	return account
}

func TestAChargePastTheShareIsRefusedAndNotCounted(t *testing.T) {
	a := newAccountant()
	part := Holding{Account: holding(t, a, 5*mebibyte)}
	if err := part.Resize(t.Context(), 4*mebibyte); !errors.Is(err, ErrExhausted) || errors.Is(err, ErrCrowded) {
		t.Errorf("got %v", err)
	}
	if err := errors.Join(part.Resize(t.Context(), 3*mebibyte), part.Resize(t.Context(), mebibyte)); err != nil || a.Usage().Used != 6*mebibyte {
		t.Errorf("%+v, %v", a.Usage(), err)
	}
	buffer := Holding{Account: part.Account, Buffer: true}
	if err := buffer.Resize(t.Context(), 4*mebibyte); err != nil || a.Usage().Used != 10*mebibyte || part.Account.Held() != 6*mebibyte {
		t.Errorf("a buffer: %+v, %v", a.Usage(), err)
	}
	part.Account.Close()
	part.Release()
	if used := a.Usage().Used; used != 0 {
		t.Errorf("%d bytes are left", used)
	}
}

func TestANilAccountCountsNothing(t *testing.T) {
	account := holding(t, nil, 1<<60)
	defer account.Close()
	if account != nil || account.Held() != 0 {
		t.Errorf("got %+v", account)
	}
}

func TestAFullNodeMakesRequestsWaitButNotHolders(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAccountant()
		first, second := holding(t, a, 8*mebibyte), holding(t, a, 8*mebibyte)
		holder := a.OpenForHolder()
		if err := holder.Charge(t.Context(), 2*mebibyte); err != nil {
			t.Fatal(err)
		}
		holder.Close()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := a.Open(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("with a deadline: %v", err)
		}
		if _, err := a.Open(t.Context()); !errors.Is(err, ErrCrowded) || !errors.Is(err, ErrExhausted) {
			t.Errorf("with none: %v", err)
		}
		time.AfterFunc(time.Second, first.Close)
		holding(t, a, 4*mebibyte).Close()
		second.Close()
		if usage := a.Usage(); usage.Used != 0 || usage.Waiting != 0 {
			t.Errorf("left with %+v", usage)
		}
	})
}

func TestRequestsThatGrowTogetherAllEndWithinTheTotal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const requests = 50
		a := newAccountant()
		var all sync.WaitGroup
		for seed := range uint64(requests) {
			all.Go(func() {
				random := rand.New(rand.NewPCG(seed, 0))
				account, err := a.Open(t.Context())
				if err != nil {
					t.Error(err)
					return
				}
				defer account.Close()
				for err == nil && account.Held() < 7*mebibyte {
					err = account.Charge(t.Context(), random.Int64N(mebibyte))
					if usage := a.Usage(); usage.Used > usage.Total+requests*SmallBytes {
						t.Errorf("the accounts hold %+v", usage)
					}
					time.Sleep(time.Duration(random.Int64N(int64(time.Second))))
					account.Release(random.Int64N(mebibyte / 4))
				}
				if err != nil {
					t.Error(err)
				}
			})
		}
		all.Wait()
	})
}
