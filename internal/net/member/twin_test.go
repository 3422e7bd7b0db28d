package member

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

func TestOfTwoTwinsTheLaterStopsAndNeverBoth(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	upTo := func(most time.Duration) time.Duration { return time.Duration(random.Int64N(int64(most))) }
	for range 5000 {
		now := time.Unix(1e9, 0)
		run := func(start uint64) *Table { return NewTable(beat("a", start, 0), func() time.Time { return now }) }
		// The starts are in any order, as two clocks may have them.
		elder, gap := run(random.Uint64()), upTo(3*closeStarts)
		now = now.Add(gap)
		younger, delay := run(random.Uint64()), upTo(time.Second)
		if random.IntN(4) == 0 {
			delay = upTo(time.Minute)
		}
		now = now.Add(upTo(time.Minute))
		fromElder, fromYounger := elder.Beat(nil), younger.Beat(nil)
		now = now.Add(delay)
		elderStops, youngerStops := elder.StartedAfter(fromYounger), younger.StartedAfter(fromElder)
		const rounding = 2 * time.Millisecond
		switch {
		case elderStops && youngerStops:
			t.Fatalf("both stop, %v apart with a delay of %v", gap, delay)
		case gap > closeStarts+delay+rounding && !youngerStops:
			t.Fatalf("the one started %v later runs on, with a delay of %v", gap, delay)
		case gap < closeStarts-delay-rounding && !elderStops && !youngerStops:
			t.Fatalf("neither stops, %v apart with a delay of %v", gap, delay)
		}
	}
}

func TestStartsDecideAgainstATwinWithoutAnUptime(t *testing.T) {
	f := newFixture(t, "a")
	f.pass(time.Hour)
	f.want("later than a lower start", f.StartedAfter(beat("a", 0, 1)), true)
	f.want("later than a higher start", f.StartedAfter(beat("a", 2, 1)), false)
}

func TestARunResumedFromASnapshotIsHeardAgain(t *testing.T) {
	f := newFixture(t, "a")
	at := func(sequence, uptime uint64) *protocol.Heartbeat {
		b := beat("b", 1, sequence)
		b.UptimeMillis = uptime
		return b
	}
	f.check(f.Meet(at(900, 900_000)))
	f.check(f.Meet(at(899, 899_000)))
	f.check(f.Hear(at(100, 100_000)))
	f.want("sequence after a slow hello and old gossip", f.Heartbeat("b").Sequence, 900)
	f.check(f.Meet(at(101, 101_000)))
	f.check(f.Hear(at(102, 102_000)))
	f.want("sequence after its own hello", f.Heartbeat("b").Sequence, 102)
}
