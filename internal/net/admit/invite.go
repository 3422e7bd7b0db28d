package admit

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	ma "github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// TokenPrefix starts every token.
	TokenPrefix   = "tm1_"
	inviteIDBytes = 10
)

// IsInviteID reports whether a text has the form of an invite's ID.
var IsInviteID = regexp.MustCompile(`^[0-9a-f]{20}$`).MatchString

// Token is a decoded invite token. It is a secret, and prints as its ID.
type Token struct {
	// ID names the invite, and is no secret.
	ID    string
	Swarm Swarm
	Terms
	// Addrs are multiaddrs of members, with their peer IDs.
	Addrs []string

	message *protocol.Token
}

func (t *Token) String() string { return t.ID }

// Invite returns a new token, and its ID. It is good only if the issuer is an admin.
func (s Swarm) Invite(issuer Identity, terms Terms, expires time.Time, addrs []ma.Multiaddr) (token, id string, err error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return "", "", err
	}
	invite := &protocol.Invite{
		Swarm: s.Name, Founder: s.Founder, Issuer: issuer.Peer, Access: string(terms.Access), ExpiresMillis: expires.UnixMilli(), Key: public,
	}
	if terms.NamesGraphs() {
		invite.Rights = terms.Rights.Message()
	}
	message := &protocol.Token{Issuer: issuer.Pass, Seed: private.Seed()}
	message.Invite, err = forInvite.sign(issuer.Key, invite)
	if err != nil {
		return "", "", err
	}
	for _, addr := range addrs {
		message.Addrs = append(message.Addrs, addr.Bytes())
	}
	encoded, err := proto.Marshal(message)
	return TokenPrefix + base64.RawURLEncoding.EncodeToString(encoded), idOf(invite), err
}

// ParseToken decodes a token. Its errors never quote the text.
func ParseToken(text string) (*Token, error) {
	text, found := strings.CutPrefix(strings.TrimSpace(text), TokenPrefix)
	if !found {
		return nil, errors.New("a token starts with " + TokenPrefix + "; an admin makes one with: triplemesh invite")
	}
	damaged := errors.New("the token is cut short or damaged; copy all of it again")
	message := new(protocol.Token)
	encoded, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || proto.Unmarshal(encoded, message) != nil || len(message.Seed) != ed25519.SeedSize {
		return nil, damaged
	}
	invite, err := openInvite(message.Invite)
	if err != nil || !ed25519.PublicKey(invite.Key).Equal(ed25519.NewKeyFromSeed(message.Seed).Public()) {
		return nil, damaged
	}
	token := &Token{ID: idOf(invite), Swarm: Swarm{invite.Swarm, invite.Founder}, Terms: termsOf(invite), message: message}
	for _, raw := range message.Addrs {
		addr, err := ma.NewMultiaddrBytes(raw)
		if err != nil {
			return nil, damaged
		}
		token.Addrs = append(token.Addrs, addr.String())
	}
	return token, nil
}

// Apply binds the invite to a peer. The application is of no use to any other.
func (t *Token) Apply(peer string) *protocol.Application {
	binding := ed25519.Sign(ed25519.NewKeyFromSeed(t.message.Seed), forBinding.of([]byte(peer)))
	return &protocol.Application{Invite: t.message.Invite, Issuer: t.message.Issuer, Binding: binding}
}

func openInvite(signed *protocol.Signed) (*protocol.Invite, error) {
	invite := new(protocol.Invite)
	if err := forInvite.open(signed, invite, invite.GetIssuer); err != nil {
		return nil, fmt.Errorf("the invite is not genuine: %w", err)
	}
	if len(invite.Key) != ed25519.PublicKeySize || !Access(invite.Access).Valid() || Access(invite.Access) == Admin && invite.Rights != nil {
		return nil, errors.New("the invite is malformed")
	}
	return invite, nil
}

func idOf(invite *protocol.Invite) string { return hex.EncodeToString(invite.Key[:inviteIDBytes]) }
