package mailbox

import (
	"cmp"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// pollInterval is the longest that lost gossip delays a letter that is stored.
	pollInterval = time.Second
	// newsItemBytes is room for a MailNews item's fields besides its bundle.
	newsItemBytes = 32
)

func topicOf(reader string) string { return "mail/" + reader }

// tell gossips an agreed round's letters to the nodes that read them.
func (s *Service) tell(d *draft) {
	type message struct {
		reader string
		news   protocol.MailNews
		size   int
	}
	var messages []*message
	filling := map[string]*message{}
	for _, b := range d.boxes {
		if b.bundle == nil || b.Reader == "" {
			continue
		}
		item := &protocol.MailNews_Item{Feed: b.Feed, Last: b.Last}
		if len(b.bundle)+newsItemBytes <= protocol.MaxGossip {
			item.Bundle = b.bundle
		}
		m, size := filling[b.Reader], len(item.Bundle)+newsItemBytes
		if m == nil || m.size+size > protocol.MaxGossip {
			m = &message{reader: b.Reader}
			filling[b.Reader], messages = m, append(messages, m)
		}
		m.news.Items, m.size = append(m.news.Items, item), m.size+size
	}
	for _, m := range messages {
		if err := s.Gossip.Publish(topicOf(m.reader), encode(&m.news)); err != nil {
			s.Shards.Logger.Debug("news for a subscriber was not sent", "error", err)
		}
	}
}

func (s *Service) hear(_ string, data []byte) {
	var news protocol.MailNews
	if decode(data, &news) != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, item := range news.Items {
		f, bundle := s.byToken[item.Feed], &protocol.Bundle{}
		if f == nil || decode(item.Bundle, bundle) != nil {
			continue
		}
		f.last = max(f.last, item.Last)
		f.hold(bundle, len(item.Bundle))
		f.bell.Ring()
	}
}

// pollLoop finds the news that gossip lost, in one read for all of this node's feeds, while it has any.
func (s *Service) pollLoop() {
	for stopped := false; !stopped; {
		stopped = run.Sleep(s.life, s.Shards.Runtime, pollInterval) != nil
		s.mu.Lock()
		feeds := slices.Clone(s.feeds)
		s.polling = len(feeds) > 0 && !stopped
		s.mu.Unlock()
		if len(feeds) == 0 {
			return
		}
		s.poll(feeds)
	}
}

func (s *Service) poll(feeds []*Feed) {
	if s.readMailboxes(feeds, false) {
		return
	}
	// One office out of reach must not keep the news of the others back.
	groups := byOffice(feeds, func(f *Feed) Addressed { return f.box })
	run.Each(s.Shards.Runtime, len(groups), len(groups), func(i int) { s.readMailboxes(groups[i], true) })
}

// readMailboxes tells feeds the state of their mailboxes or, if final, why it is unknown.
func (s *Service) readMailboxes(feeds []*Feed, final bool) (ok bool) {
	spans := make([]region.Span, len(feeds))
	for i, f := range feeds {
		spans[i] = region.Point(keyOf(mailboxKind, f.box))
	}
	var found map[string][]byte
	err := s.life.Err()
	if err == nil {
		found, err = values(s.life, s.Shards.NewSession(), spans)
	}
	if err != nil && !final {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range feeds {
		box := &protocol.Mailbox{}
		f.learn(box, cmp.Or(err, decode(found[string(keyOf(mailboxKind, f.box))], box)))
		if f.last > f.given || f.ended != nil || f.trouble != nil {
			f.bell.Ring()
		}
	}
	return err == nil
}
