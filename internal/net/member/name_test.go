package member

import (
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

func TestNamesAndSitesAreKeptAsWrittenOrRefused(t *testing.T) {
	for text, fine := range map[string]bool{
		"": true, "rack 7": true, "東京": true, strings.Repeat("x", MaxNameLength): true,
		strings.Repeat("x", MaxNameLength+1): false, "a\nb": false, "\x1b[2J": false, "\xff": false, " a": false, "a\u202eb": false,
	} {
		for _, beat := range []*protocol.Heartbeat{{Name: text}, {Site: text}} {
			table := NewTable(&protocol.Heartbeat{Peer: "self"}, time.Now)
			beat.Peer, beat.Role, beat.Capacity = "other", string(Storage), 1
			if err := table.Hear(beat); (err == nil) != fine {
				t.Errorf("hearing %q: %v", text, err)
			} else if m := table.Members()[0]; fine && (m.Name != beat.Name || m.Site != beat.Site) {
				t.Errorf("%q came back as the name %q and the site %q", text, m.Name, m.Site)
			}
		}
	}
}
