package book

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// MaxTokensOfIssuer bounds the tokens that one node has made.
	MaxTokensOfIssuer = 1000
	// maxBytesWithTokens keeps the members' tokens from taking the room in the charter that admins need.
	maxBytesWithTokens = 512 << 10
	// maxRecoveryKeys is how many of the latest are remembered.
	maxRecoveryKeys = 16
)

// ErrNoToken means that no token which the caller may manage has the name.
var ErrNoToken = errors.New("there is no such token")

var validName = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN._@-]{0,63}$`).MatchString

// CheckName says why a token cannot have a name.
func CheckName(name string) error {
	if !validName(name) {
		return fmt.Errorf("a token's name has up to 64 letters, digits and . _ @ -, and starts with a letter or a digit; %.100q does not fit", name)
	}
	return nil
}

// Edit turns one edition of the section into the next, as charter.Keeper.Amend takes it. Applying one twice is the same as once.
type Edit func(section []byte) ([]byte, error)

func edit(change func(*Book) error) Edit {
	return func(section []byte) ([]byte, error) {
		b, err := Decode(section)
		if err == nil {
			err = change(b)
		}
		if err != nil {
			return nil, err
		}
		return proto.Marshal(b.wire)
	}
}

// Manager is a node that makes, lists or revokes tokens.
type Manager struct {
	Peer string
	// Rights are the node's under an edition. They are asked for within an Edit, so that none outruns a change of them.
	Rights func(*Book) rights.Rights
}

// Manages reports whether a token is the node's to list and revoke: it has made it, or has all rights anyway.
func (m Manager) Manages(b *Book, token Token) bool {
	return token.Issuer == m.Peer || m.Rights(b).IsFull()
}

// AddToken enters a token that has a text, with the manager as its issuer. It replaces one of that name which has expired.
func (m Manager) AddToken(token Token, text string) Edit {
	added := &protocol.RightsBook_Token{
		Name: token.Name, Hash: hashOf(text), Rights: token.Message(), Issuer: m.Peer, Created: token.Created.UnixMilli(), Expires: token.Expires.UnixMilli(),
	}
	return edit(func(b *Book) error {
		if own := m.Rights(b); !own.Covers(token.Rights) {
			return fault.Mark(fault.ErrForbidden, fmt.Errorf("a token cannot have more rights than the node that makes it, which may %.500v", own))
		}
		tokens := slices.DeleteFunc(b.wire.Tokens, func(t *protocol.RightsBook_Token) bool {
			return bytes.Equal(t.Hash, added.Hash) || t.Name == added.Name && t.Expires <= added.Created
		})
		made := 0
		for _, t := range tokens {
			if t.Name == added.Name {
				return fault.Mark(fault.ErrConflict, fmt.Errorf("the swarm already has a token named %s; revoke that, or choose another name", t.Name))
			}
			if t.Issuer == m.Peer {
				made++
			}
		}
		b.wire.Tokens = append(tokens, added)
		if made >= MaxTokensOfIssuer || proto.Size(b.wire) > maxBytesWithTokens {
			return fault.Mark(fault.ErrConflict, fmt.Errorf("there is no room for another token: a node makes at most %d, and all together take at most %d KiB; revoke some",
				MaxTokensOfIssuer, maxBytesWithTokens>>10))
		}
		return nil
	})
}

// RevokeToken removes a token.
func (m Manager) RevokeToken(name string) Edit {
	removed := false
	return edit(func(b *Book) error {
		at := b.placeOf(name)
		switch {
		case at < 0 && removed:
			return nil
		case at < 0:
			return fmt.Errorf("%w: %.100q; `token list` shows the names", ErrNoToken, name)
		case !m.Manages(b, tokenOf(b.wire.Tokens[at])):
			return fault.Mark(fault.ErrForbidden, fmt.Errorf("the token %s was made at another node; revoke it there, or at one that has all rights", name))
		}
		b.wire.Tokens, removed = slices.Delete(b.wire.Tokens, at, at+1), true
		return nil
	})
}

// SetChange enters a change, in place of an earlier one for its target.
func SetChange(change Change) Edit {
	return edit(func(b *Book) error {
		b.dropChange(change.Target)
		b.wire.Changes = append(b.wire.Changes, &protocol.RightsBook_Change{Target: change.Target, Rights: change.Message(), Client: change.ClientOnly})
		return nil
	})
}

// DropChange gives a target the rights of its pass again.
func DropChange(target string) Edit {
	return edit(func(b *Book) error {
		b.dropChange(target)
		return nil
	})
}

func (b *Book) dropChange(target string) {
	b.wire.Changes = slices.DeleteFunc(b.wire.Changes, func(c *protocol.RightsBook_Change) bool { return c.Target == target })
}

// AddRecoveryKey notes that an admin has made one.
func AddRecoveryKey(invite, issuer string) Edit {
	return edit(func(b *Book) error {
		keys := slices.DeleteFunc(b.wire.RecoveryKeys, func(key *protocol.RightsBook_RecoveryKey) bool { return key.Invite == invite })
		b.wire.RecoveryKeys = append(keys[max(0, len(keys)+1-maxRecoveryKeys):], &protocol.RightsBook_RecoveryKey{Invite: invite, Issuer: issuer})
		return nil
	})
}
