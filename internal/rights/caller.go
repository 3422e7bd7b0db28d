package rights

import "context"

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
	// Address is the IP address of an anonymous caller.
	Address string
}

// Name tells callers apart, for logs and fair shares.
func (c Caller) Name() string {
	switch {
	case c.Token != "":
		return "token " + c.Token
	case c.Peer != "":
		return "peer " + c.Peer
	case c.Anonymous:
		return "anonymous " + c.Address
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
