package rights

import (
	"cmp"
	"context"
	"strings"
)

const tokenMark = "token "

// Caller is whoever has made a request.
type Caller struct {
	Rights
	// Admin is set if the caller may administer the node that serves it: it has the node's own token, or is the node's own process.
	Admin bool
	// Anonymous is set if the caller has shown no token, and is served only because the endpoint is public.
	Anonymous bool
	// Token is the name of the application's token that the caller has shown, if any.
	Token string
	// Peer is the peer that has passed the request on, if it did not come straight to this node.
	Peer string
	// Invite is the ID of the one by which that peer came, or for a node's own users the node.
	Invite string
	// Address is the IP address of an anonymous caller, or the peer that has passed its request on.
	Address string
	// Recheck, unless nil, fails once the caller no longer has these rights, by the latest charter that the node has.
	Recheck func() error
}

// IsLocal reports whether the caller is one of the node's own users, who have the node's rights.
func (c Caller) IsLocal() bool { return c.Token == "" && c.Peer == "" && !c.Anonymous }

// Owner says whose subscriptions are the caller's. It is empty for the users of a node that has all rights.
// Peers go by their invite, since whoever has that can be any number of them.
func (c Caller) Owner() string {
	switch {
	case c.Token != "":
		return tokenMark + c.Token
	case c.Anonymous:
		return "anonymous"
	case c.IsLocal() && c.IsFull():
		return ""
	}
	return "invite " + c.Invite
}

// TokenOfOwner returns the name of the token that an Owner is, if it is one.
func TokenOfOwner(owner string) (name string, isToken bool) {
	return strings.CutPrefix(owner, tokenMark)
}

// Author is how the history names the caller: by the peer that has vouched for it, and then its token.
func (c Caller) Author(node string) string {
	author := cmp.Or(c.Peer, node)
	if c.Token != "" {
		author += "/" + c.Token
	}
	return author
}

// Name tells callers apart, for logs and fair shares.
func (c Caller) Name() string {
	switch {
	case c.Token != "":
		return tokenMark + c.Token
	case c.Anonymous:
		return "anonymous " + c.Address
	case c.Peer != "":
		return "peer " + c.Peer
	case c.Admin:
		return "admin"
	}
	return "local"
}

type callerKey struct{}

// WithCaller returns the context of a caller's request.
func WithCaller(ctx context.Context, caller Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, caller)
}

// CallerOf returns the caller of a request. Work that the node does of its own accord has an admin's, with all rights.
func CallerOf(ctx context.Context) Caller {
	if caller, ok := ctx.Value(callerKey{}).(Caller); ok {
		return caller
	}
	return Caller{Rights: Full, Admin: true}
}
