package member

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/protocol"
)

// MaxNameLength bounds a member's name and its site, in bytes.
const MaxNameLength = 64

// Label is what to call the member in a message: its name, or its peer ID if it has none. Names need not be unique.
func (m *Member) Label() string { return cmp.Or(m.Name, m.Peer) }

// CheckName says why a text cannot be a member's name or site. The empty text can. Both are shown on terminals.
func CheckName(text string) error {
	switch {
	case len(text) > MaxNameLength:
		return fmt.Errorf("%.32q is longer than %d bytes", text, MaxNameLength)
	case !utf8.ValidString(text):
		return fmt.Errorf("%q is not UTF-8", text)
	case strings.ContainsFunc(text, disturbsTerminals):
		return fmt.Errorf("%q has a control character", text)
	case strings.TrimSpace(text) != text:
		return fmt.Errorf("%q starts or ends with a space", text)
	}
	return nil
}

func disturbsTerminals(c rune) bool {
	return unicode.In(c, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

func checkNames(beat *protocol.Heartbeat) error {
	if err := CheckName(beat.Name); err != nil {
		return fmt.Errorf("the name %w", err)
	}
	if err := CheckName(beat.Site); err != nil {
		return fmt.Errorf("the site %w", err)
	}
	return nil
}
