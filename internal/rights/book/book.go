// Package book is the charter's section on rights: the tokens of applications, the rights that admins have changed, and the recovery keys.
//
// Every member that is trusted has it, so checking a token takes no call. It holds no secret: of a token there is only the hash.
package book

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// Section names the book in the charter.
	Section = "rights"
	// TokenPrefix starts the text of every application's token.
	TokenPrefix = "tmt_"
)

// ErrBadToken marks a token that admits nobody.
var ErrBadToken = errors.New("the token is not valid")

// Token describes an application's token, without its text.
type Token struct {
	Name string
	rights.Rights
	// Issuer is the peer at which it was made.
	Issuer           string
	Created, Expires time.Time
}

// Change replaces the rights in the pass of a peer, or in those of all who came by an invite.
type Change struct {
	// Target is a peer ID, or the ID of an invite.
	Target string
	rights.Rights
	// ClientOnly keeps a member from becoming one that stores.
	ClientOnly bool
}

// Book is one edition. It never changes, and nil is an empty one.
type Book struct {
	wire    *protocol.RightsBook
	tokens  map[string]Token
	changes map[string]Change
}

// Decode reads the section.
func Decode(section []byte) (*Book, error) {
	b := &Book{wire: new(protocol.RightsBook), tokens: map[string]Token{}, changes: map[string]Change{}}
	if err := proto.Unmarshal(section, b.wire); err != nil {
		return nil, fmt.Errorf("the swarm's record of rights is malformed: %w", err)
	}
	for _, t := range b.wire.Tokens {
		b.tokens[string(t.Hash)] = tokenOf(t)
	}
	for _, c := range b.wire.Changes {
		b.changes[c.Target] = Change{Target: c.Target, Rights: rights.Of(c.Rights), ClientOnly: c.Client}
	}
	return b, nil
}

func tokenOf(t *protocol.RightsBook_Token) Token {
	return Token{
		Name: t.Name, Rights: rights.Of(t.Rights), Issuer: t.Issuer, Created: time.UnixMilli(t.Created).UTC(), Expires: time.UnixMilli(t.Expires).UTC(),
	}
}

// hashOf needs no salt and no slow function, since a token's text is random and long.
func hashOf(text string) []byte {
	sum := sha256.Sum256([]byte(text))
	return sum[:]
}

// Find returns the token that has a text, or an ErrBadToken.
func (b *Book) Find(text string, now time.Time) (Token, error) {
	return b.valid(hashOf(text), now)
}

// Named is Find by a token's name.
func (b *Book) Named(name string, now time.Time) (Token, error) {
	var hash []byte
	if at := b.placeOf(name); at >= 0 {
		hash = b.wire.Tokens[at].Hash
	}
	return b.valid(hash, now)
}

func (b *Book) placeOf(name string) int {
	return slices.IndexFunc(b.wire.Tokens, func(t *protocol.RightsBook_Token) bool { return t.Name == name })
}

func (b *Book) valid(hash []byte, now time.Time) (Token, error) {
	token, found := b.tokens[string(hash)]
	switch {
	case !found:
		return Token{}, fmt.Errorf("%w: it has been revoked, or was never made in this swarm", ErrBadToken)
	case !now.Before(token.Expires):
		return Token{}, fmt.Errorf("%w: it expired at %s", ErrBadToken, token.Expires.Format(time.RFC3339))
	}
	return token, nil
}

// Tokens lists them by name, the expired ones too.
func (b *Book) Tokens() (tokens []Token) {
	for _, t := range b.wire.Tokens {
		tokens = append(tokens, b.tokens[string(t.Hash)])
	}
	slices.SortFunc(tokens, func(a, b Token) int { return strings.Compare(a.Name, b.Name) })
	return tokens
}

// ChangeOf returns the change that applies to a peer which came by an invite. One that names the peer comes first.
func (b *Book) ChangeOf(peer, invite string) (change Change, found bool) {
	if b == nil {
		return change, false
	}
	change, found = b.changes[peer]
	if !found {
		change, found = b.changes[invite]
	}
	return change, found
}

// Changes lists them, the earliest first.
func (b *Book) Changes() (changes []Change) {
	for _, c := range b.wire.Changes {
		changes = append(changes, b.changes[c.Target])
	}
	return changes
}

// HasRecoveryKey reports whether one has been made whose invite is not closed.
func (b *Book) HasRecoveryKey(closed func(invite, issuer string) bool) bool {
	return slices.ContainsFunc(b.wire.RecoveryKeys, func(key *protocol.RightsBook_RecoveryKey) bool { return !closed(key.Invite, key.Issuer) })
}
