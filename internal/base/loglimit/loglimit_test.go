package loglimit

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) want(test *testing.T, part string, times int) {
	test.Helper()
	synctest.Wait()
	t.mu.Lock()
	defer t.mu.Unlock()
	if got := strings.Count(t.text.String(), part); got != times {
		test.Errorf("%q occurs %d times, want %d, in:\n%.3000s", part, got, times, t.text.String())
	}
}

func withLog(t *testing.T, test func(*testing.T, *slog.Logger, *transcript)) {
	synctest.Test(t, func(t *testing.T) {
		out := new(transcript)
		test(t, slog.New(Wrap(slog.NewTextHandler(out, &slog.HandlerOptions{Level: slog.LevelDebug}))), out)
	})
}

func TestRepeatsAreBoundedAndCounted(t *testing.T) {
	withLog(t, func(t *testing.T, log *slog.Logger, out *transcript) {
		var writers sync.WaitGroup
		for node := range 7 {
			writers.Go(func() {
				derived := log.With("node", node).WithGroup("store")
				for i := range 1000 {
					derived.Error(fmt.Sprintf("open %06d.sst: too many open files", i), "try", i)
				}
			})
		}
		writers.Wait()
		log.Error("something else")
		out.want(t, "store.try=", linesPerPeriod)
		out.want(t, "something else", 1)
		out.want(t, "left out", 0)

		time.Sleep(period)
		out.want(t, fmt.Sprintf(`level=ERROR msg="repeated lines were left out" count=%d like="open 000000.sst: too many open files"`, 7000-linesPerPeriod), 1)
		log.Error("open 9.sst: too many open files")
		out.want(t, "open 9.sst", 1)
	})
}

func TestFlushTellsEachLineOnce(t *testing.T) {
	withLog(t, func(t *testing.T, log *slog.Logger, out *transcript) {
		// Wrapping again must not hide the first ledger from Flush.
		again := slog.New(Wrap(log.With("a", 1).Handler()))
		for range linesPerPeriod + 3 {
			again.Warn("fault")
		}
		Flush(log.Handler())
		out.want(t, "count=3 ", 1)
		log.Warn("fault")
		time.Sleep(3 * period)
		out.want(t, "count=1 ", 1)
		out.want(t, "left out", 2)
	})
}

func TestLevelsAreApartAndDebugPasses(t *testing.T) {
	withLog(t, func(t *testing.T, log *slog.Logger, out *transcript) {
		for range 100 {
			log.Debug("step")
			log.Info("step")
		}
		log.Error("step")
		out.want(t, "DEBUG", 100)
		out.want(t, "INFO", linesPerPeriod)
		out.want(t, "ERROR", 1)
	})
}

func TestEndlessKindsTakeBoundedMemory(t *testing.T) {
	withLog(t, func(t *testing.T, log *slog.Logger, out *transcript) {
		const lines = 3 * maxKinds
		for i := range lines {
			word := strings.Map(func(digit rune) rune { return digit - '0' + 'k' }, fmt.Sprint(i))
			log.Warn(word + strings.Repeat(".", 2*messageBytes))
		}
		tallies := log.Handler().(handler).ledger.tallies
		if len(tallies) != maxKinds {
			t.Errorf("%d kinds are kept", len(tallies))
		}
		for k, kept := range tallies {
			if len(k.shape) > messageBytes || len(kept.example) > messageBytes {
				t.Fatalf("%q is kept whole", kept.example)
			}
		}
		time.Sleep(period)
		out.want(t, "\n", maxKinds+linesPerPeriod+1)
		out.want(t, fmt.Sprintf(`level=WARN msg="repeated lines were left out" count=%d `, lines-maxKinds-linesPerPeriod), 1)
	})
}
