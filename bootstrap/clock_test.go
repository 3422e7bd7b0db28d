package bootstrap

import (
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/link/linktest"
)

var skews = map[time.Duration]string{
	5 * time.Hour:  "a clock is wrong: the peer's is about 5 hours ahead of this node's",
	-5 * time.Hour: "a clock is wrong: the peer's is over an hour behind this node's",
}

// journal keeps a node's log.
type journal struct {
	mu   sync.Mutex
	text strings.Builder
}

func (j *journal) logger() *slog.Logger { return slog.New(slog.NewTextHandler(j, nil)) }

func (j *journal) Write(p []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(p)
}

func (j *journal) count(text string) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return strings.Count(j.text.String(), text)
}

func eachSkew(t *testing.T, test func(t *testing.T, overQUIC bool, ahead time.Duration, want string)) {
	t.Parallel()
	for name, listen := range transports {
		for ahead, want := range skews {
			t.Run(name+"/"+ahead.String(), func(t *testing.T) {
				t.Parallel()
				test(t, listen == anyQUIC, ahead, want)
			})
		}
	}
}

func apartOn(overQUIC bool) []string {
	if overQUIC {
		return apart()[1:]
	}
	return apart()[:1]
}

func TestJoiningNamesAWrongClock(t *testing.T) {
	eachSkew(t, func(t *testing.T, overQUIC bool, ahead time.Duration, want string) {
		at, _ := linktest.NewSkewed(t, nil, ahead).Listen(apartOn(overQUIC)[0])
		// A client tries only once, and the rejection races with its first writes.
		for range 20 {
			if err := failToStart(t, Config{Bootstrap: []string{at}}, want); strings.Contains(err.Error(), "firewall") {
				t.Fatal(err)
			}
		}
	})
}

func TestAMemberNamesAWrongClockUntilThePeerIsGone(t *testing.T) {
	eachSkew(t, func(t *testing.T, overQUIC bool, ahead time.Duration, want string) {
		var log journal
		b := found(t, apartOn(overQUIC)...)
		a := start(t, Config{Dir: t.TempDir(), Bootstrap: b.Addrs(), Log: log.logger()})
		addrs, key := b.Addrs(), b.links.Host().Peerstore().PrivKey(b.links.ID())
		check(t, b.Close())
		_, stop := linktest.NewSkewed(t, key, ahead).Listen(addrs[0])
		eventually(t, "the clock is named", func() bool { return strings.Contains(a.Members().Trouble(b.ID()), want) && log.count(want) > 0 })
		eventually(t, "a call names it", func() bool { return strings.Contains(call(t, a, b.ID()).Error(), want) })

		check(t, a.Close())
		a = start(t, Config{Dir: dirOf(a), Bootstrap: addrs})
		eventually(t, "it is named after a restart", func() bool { return strings.Contains(a.Members().Trouble(b.ID()), want) })
		stop()
		eventually(t, "a member that is gone is no trouble", func() bool { return a.Members().Trouble(b.ID()) == "" })
	})
}

func TestANodeLogsACallersWrongClockOnce(t *testing.T) {
	t.Parallel()
	for ahead, want := range skews {
		var log journal
		a := start(t, Config{Dir: t.TempDir(), Listen: []string{anyTCP}, Log: log.logger()})
		for range 5 {
			wantError(t, linktest.NewSkewed(t, nil, ahead).Dial(a.Addrs()[0]), "certificate")
		}
		eventually(t, "the clock is logged", func() bool { return log.count(want) > 0 })
		check(t, a.Close())
		if log.count(want) != 1 {
			t.Errorf("it is logged %d times", log.count(want))
		}
	}
}
