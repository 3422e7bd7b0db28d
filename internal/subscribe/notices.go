package subscribe

import (
	"context"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
)

// noticeLife is how long a node relies on the notices to find chains, which saves
// a write its second read. A new chain waits longer before it starts.
const noticeLife = 400 * time.Millisecond

// noticeSnapshot is what the mail shards had announced at some time after began.
type noticeSnapshot struct {
	mailbox.Notices
	began time.Time
}

func (s *Service) keepNotices(n mailbox.Notices, began time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if began.After(s.latest.began) {
		s.latest = noticeSnapshot{n, began}
	}
}

// recentNotices lacks only chains that cannot have made their first evaluation yet.
func (s *Service) recentNotices(ctx context.Context) (mailbox.Notices, error) {
	s.mu.Lock()
	latest := s.latest
	s.mu.Unlock()
	if run.Within(s.shards.Runtime, latest.began, noticeLife) {
		return latest.Notices, nil
	}
	began := s.shards.Runtime.Now()
	n, err := mailbox.ReadNotices(ctx, s.shards)
	if err == nil {
		s.keepNotices(n, began)
	}
	return n, err
}
