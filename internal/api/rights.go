package api

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/rights"
)

// The routes of rights.
const (
	PathRights       = "/api/v1/rights"
	PathRightChanges = "/api/v1/right-changes"
	PathTokens       = "/api/v1/tokens"
	PathRecoveryKeys = "/api/v1/recovery-keys"
)

// The headers that a guest adds to the requests that it passes on.
const (
	// HeaderPublic says that the caller is anonymous. Its values are the guest's public graphs, each URL-encoded.
	HeaderPublic = "Triplemesh-Public"
	// HeaderUnion is "true" if the guest's default graph is the union of all graphs.
	HeaderUnion = "Triplemesh-Union"
)

// DefaultTokenLife is how long a token lasts unless its maker says otherwise.
const DefaultTokenLife = 90 * 24 * time.Hour

// ParseLife is time.ParseDuration that also takes whole days, as in 90d.
func ParseLife(text string) (time.Duration, error) {
	if count, isDays := strings.CutSuffix(text, "d"); isDays {
		if days, err := strconv.ParseUint(count, 10, 16); err == nil {
			return time.Duration(days) * 24 * time.Hour, nil
		}
	}
	return time.ParseDuration(text)
}

// Rights lists graphs as rights.ParseGraphs takes them. In a reply, Read also has those of Write.
type Rights struct {
	Read  []string `json:"read"`
	Write []string `json:"write"`
}

// NewRights spells rights.
func NewRights(r rights.Rights) Rights {
	return Rights{Read: r.Read.Patterns(), Write: r.Write.Patterns()}
}

// IsEmpty reports whether no graph is listed.
func (r Rights) IsEmpty() bool { return len(r.Read)+len(r.Write) == 0 }

// Parse is rights.Parse.
func (r Rights) Parse() (rights.Rights, error) { return rights.Parse(r.Read, r.Write) }

// Caller is the reply from PathRights.
type Caller struct {
	// Token is the name of the caller's, if it has shown one of an application.
	Token string `json:"token,omitempty"`
	Rights
	// Guest means that the caller is a peer whose requests storage members serve.
	Guest bool `json:"guest,omitempty"`
}

// Token describes one of an application.
type Token struct {
	Name string `json:"name"`
	// Text is the token itself. Only the reply that makes it has it.
	Text string `json:"token,omitempty"`
	Rights
	// Issuer is the peer ID of the node at which it was made.
	Issuer  string    `json:"issuer"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires"`
	// State is "valid", "expired", or "void" if its issuer has been revoked.
	State string `json:"state"`
}

// RightChange gives a peer, or all who came by an invite, other rights than their passes do.
type RightChange struct {
	// Target is a peer ID, or the ID of an invite.
	Target string `json:"target"`
	Rights
}

type peerKey struct{}

// FromPeer marks the requests that come over the link to a peer.
func FromPeer(ctx context.Context, peer string) context.Context {
	return context.WithValue(ctx, peerKey{}, peer)
}

// PeerOf returns that peer, or "".
func PeerOf(ctx context.Context) string {
	peer, _ := ctx.Value(peerKey{}).(string)
	return peer
}
