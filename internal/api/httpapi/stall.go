package httpapi

import (
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
)

const (
	// stallLimit is how long a client may neither send nor take a byte.
	stallLimit = time.Hour
	// stallPatience takes the place of stallLimit while another request waits.
	// It is below turnPatience, so that the one that waits is served.
	stallPatience = 5 * time.Second
	// A client that has read on after a pause of slowPause is known to be slow, and has
	// slowPatience: its system asks for more only once most of its buffer has been read.
	slowPause    = 2 * time.Second
	slowPatience = 30 * time.Second
	// noticeTime is how long a client that has given way has to come back and hear why.
	noticeTime = time.Minute
)

// stall tells whether a request's client has stopped, and has the request give way.
type stall struct {
	began            time.Time
	reading, writing waitMark
	readsSlowly      atomic.Bool

	once sync.Once
	// gaveWay is closed once the reason is set.
	gaveWay chan struct{}
	reason  error
}

// waitMark is the age of the request when a read or write began, or 0 if none is under way.
type waitMark struct{ atomic.Int64 }

// age is never 0, and does not follow the wall clock.
func (s *stall) age() time.Duration { return time.Since(s.began) + 1 }

// awaitRead times one read from the client.
func (s *stall) awaitRead(read func()) {
	s.reading.Store(int64(s.age()))
	defer s.reading.Store(0)
	read()
}

// awaitWrite times one write to the client.
func (s *stall) awaitWrite(write func()) {
	s.writing.Store(int64(s.age()))
	defer s.writing.Store(0)
	write()
	if s.waited(&s.writing) >= slowPause {
		s.readsSlowly.Store(true)
	}
}

// waited is 0 only if no read or write is under way.
func (s *stall) waited(mark *waitMark) time.Duration {
	since := time.Duration(mark.Load())
	if since == 0 {
		return 0
	}
	return max(s.age()-since, 1)
}

func (s *stall) waitsForClient() bool { return s.reading.Load() != 0 || s.writing.Load() != 0 }

// displaced returns why the request has given way, or nil.
func (s *stall) displaced() error {
	select {
	case <-s.gaveWay:
		return s.reason
	default:
		return nil
	}
}

// stalledFor returns how long the client has kept the request waiting with no
// byte moving, or 0 if that is too short to count. It may be called from any goroutine.
func (x *exchange) stalledFor() time.Duration {
	unsent, unread := x.waited(&x.reading), x.waited(&x.writing)
	if max(unsent, unread) < stallPatience {
		return 0
	}
	// One read or write can take long though bytes move, since buffers fill and drain in large steps.
	if received, sent, known := sinceTraffic(socketOf(x.request.Context())); known {
		if unread-sent >= slowPause {
			x.readsSlowly.Store(true)
		}
		unsent, unread = min(unsent, received), min(unread, sent)
	}
	if unread < slowPatience && x.readsSlowly.Load() {
		unread = 0
	}
	if length := max(unsent, unread); length >= stallPatience {
		return length
	}
	return 0
}

// giveWay cancels a stalled request. It may be called from any goroutine, and again.
func (x *exchange) giveWay(stalled time.Duration, wanted string) {
	x.displace(func() error {
		neglect := "sent"
		if x.waited(&x.writing) >= stallPatience {
			neglect = "read"
		}
		return api.Errorf(http.StatusRequestTimeout, "this request gave way: its client had %s nothing for %v, and another request was waiting for %s",
			neglect, stalled.Round(time.Second), wanted)
	})
}

// displace cancels the request for the sake of another, unless that has been done.
func (x *exchange) displace(reason func() error) {
	x.once.Do(func() {
		x.reason = reason()
		close(x.gaveWay)
		x.cancel(x.reason)
	})
}

// grace is how long the client has to take the news that its request was cancelled.
func (x *exchange) grace() time.Duration {
	if x.displaced() != nil {
		return noticeTime
	}
	return graceTime
}
