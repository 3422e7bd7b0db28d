package api

import (
	"context"
	"time"
)

// The routes of administration, which always need the token, and of metrics.
const (
	PathInvites     = "/api/v1/invites"
	PathRevocations = "/api/v1/revocations"
	PathLeave       = "/api/v1/leave"
	PathNetcheck    = "/api/v1/netcheck"
	PathMetrics     = "/metrics"
)

// DefaultInviteLife is how long an invite lasts unless its maker says otherwise.
const DefaultInviteLife = 24 * time.Hour

// Invite is the reply from PathInvites.
type Invite struct {
	Token string `json:"token"`
	// ID names the invite in status and to revoke it. It is no secret.
	ID      string    `json:"id"`
	Role    string    `json:"role"`
	Expires time.Time `json:"expires"`
	// Rights is nil unless the invite has other rights than go with its role.
	Rights *Rights `json:"rights,omitempty"`
}

// Revocation is the reply from PathRevocations.
type Revocation struct {
	// Peer has been shut out, and Invite closed. Either may be empty.
	Peer   string `json:"peer,omitempty"`
	Invite string `json:"invite,omitempty"`
	// Unconfirmed lists the members that have yet to show that they know.
	Unconfirmed []string `json:"unconfirmed,omitempty"`
}

type inProcessKey struct{}

// InProcess marks the requests that a node's own process makes, which need no token.
func InProcess(ctx context.Context) context.Context {
	return context.WithValue(ctx, inProcessKey{}, true)
}

// IsInProcess reports whether a context has that mark.
func IsInProcess(ctx context.Context) bool { return ctx.Value(inProcessKey{}) != nil }
