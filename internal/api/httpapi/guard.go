package httpapi

import (
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/rights"
)

// access is what an operation needs.
type access int

const (
	read access = iota
	write
	administer
	// nothing is for what is the same on every node.
	nothing
)

// guard decides who may call.
type guard struct {
	token      string
	publicRead bool
	origins    []string
	anyOrigin  bool
	noWrites   error
}

func newGuard(config Config) (*guard, error) {
	g := &guard{token: config.Token, publicRead: config.PublicRead, noWrites: config.NoWrites}
	for _, origin := range config.CORSOrigins {
		if origin == "*" {
			g.anyOrigin = true
			continue
		}
		u, err := url.Parse(strings.ToLower(origin))
		if err != nil || u.Scheme == "" || u.Host == "" || strings.Trim(u.Path, "/") != "" || strings.Contains(u.Host, "*") {
			return nil, fmt.Errorf("the CORS origin %q must be * or look like https://example.org", origin)
		}
		// Browsers leave out a default port.
		defaultPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
		g.origins = append(g.origins, u.Scheme+"://"+strings.TrimSuffix(u.Host, defaultPort))
	}
	return g, nil
}

// screen refuses pages of other origins, and sets the headers that every response carries.
func (g *guard) screen(header http.Header, r *http.Request) error {
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Content-Security-Policy", "default-src 'none'; sandbox")
	header.Set("Cache-Control", "no-cache")
	header.Set("Vary", "Accept, Origin")
	if !g.fromStrangePage(r) {
		if origin := r.Header.Get("Origin"); origin != "" {
			allowOrigin(header, origin)
		}
		return nil
	}
	switch origin := r.Header.Get("Origin"); {
	case g.anyOrigin:
		allowOrigin(header, "*")
	case origin == "" && r.Header.Get("Sec-Fetch-Dest") == "document":
		// The user followed a link, and the page that held it sees nothing.
	default:
		return api.Errorf(http.StatusForbidden, "pages of the web origin %.200q may not call this node; its operator can allow them with --cors-origin", origin)
	}
	return nil
}

// fromStrangePage reports whether a browser sent the request for a page whose
// origin is neither this node nor listed by name.
func (g *guard) fromStrangePage(r *http.Request) bool {
	origin := strings.ToLower(r.Header.Get("Origin"))
	if origin == "" {
		site := r.Header.Get("Sec-Fetch-Site")
		return site == "cross-site" || site == "same-site"
	}
	host := strings.ToLower(r.Host)
	return origin != "http://"+host && origin != "https://"+host && !slices.Contains(g.origins, origin)
}

func allowOrigin(header http.Header, origin string) {
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Expose-Headers", strings.Join([]string{
		"Location", "ETag", api.HeaderEmpty, api.HeaderStale, api.HeaderWarning, api.HeaderCommit, api.HeaderAdded, api.HeaderRemoved, api.HeaderConforms,
	}, ", "))
}

func answerPreflight(header http.Header, r *http.Request, methods string) {
	if r.Header.Get("Access-Control-Request-Method") == "" {
		return
	}
	header.Set("Access-Control-Allow-Methods", methods)
	header.Set("Access-Control-Allow-Headers", "Accept, Authorization, Cache-Control, Content-Type, If-Match, If-None-Match, Last-Event-ID, X-Requested-With")
	header.Set("Access-Control-Max-Age", "600")
}

// identify returns who has sent a request, or refuses a stranger.
func (g *guard) identify(r *http.Request) (rights.Caller, error) {
	admin := rights.Caller{Rights: rights.Full, Admin: true}
	// A wrong bearer token is refused even where none is needed: its sender means another node.
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		if !g.isToken(strings.TrimSpace(token)) {
			return rights.Caller{}, api.Errorf(http.StatusUnauthorized, "that is not this node's token")
		}
		return admin, nil
	}
	if _, password, ok := r.BasicAuth(); ok && g.isToken(password) && !g.fromStrangePage(r) {
		return admin, nil
	}
	local := onLoopback(r)
	switch {
	case api.IsInProcess(r.Context()):
		return admin, nil
	case local && !isLoopbackHost(r.Host):
		// A web page can point its own name at 127.0.0.1.
		return rights.Caller{}, api.Errorf(http.StatusForbidden, "the Host %.200q is not a name of loopback; use 127.0.0.1 or localhost, or send the node's token", r.Host)
	case local && g.fromStrangePage(r):
		return rights.Caller{Rights: rights.ReadOnly}, nil
	case local:
		return rights.Caller{Rights: rights.Full}, nil
	case g.publicRead:
		address, _, _ := net.SplitHostPort(r.RemoteAddr) // a socket that is not TCP has none
		return rights.Caller{Rights: rights.ReadOnly, Anonymous: true, Address: address}, nil
	}
	return rights.Caller{}, errNoToken
}

var errNoToken = api.Errorf(http.StatusUnauthorized, "this request needs the node's token, as in the header Authorization: Bearer TOKEN")

// permit refuses a caller that lacks the access.
func (g *guard) permit(caller rights.Caller, needs access) error {
	switch {
	case needs == administer && !caller.Admin:
		return api.Errorf(http.StatusUnauthorized, "administration needs the node's token, as in the header Authorization: Bearer TOKEN")
	case needs != write:
		return nil
	case caller.Anonymous:
		return errNoToken
	case caller.Write.IsEmpty():
		return api.Errorf(http.StatusUnauthorized, "a page of another origin needs the node's token to write")
	}
	return g.noWrites
}

func (g *guard) isToken(token string) bool {
	return g.token != "" && subtle.ConstantTimeCompare([]byte(token), []byte(g.token)) == 1
}

// onLoopback reports whether the request came over loopback, to a server that
// does not say that it listens elsewhere too.
func onLoopback(r *http.Request) bool {
	if server, ok := r.Context().Value(http.ServerContextKey).(*http.Server); ok && server.Addr != "" && !isLoopbackHost(server.Addr) {
		return false
	}
	local, ok := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	return ok && isLoopbackHost(local.String()) && isLoopbackHost(r.RemoteAddr)
}

// isLoopbackHost takes a host with or without a port.
func isLoopbackHost(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	if ip, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return ip.IsLoopback()
	}
	return strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}

// authorize gives the exchange its caller, if that has the access.
func (s *Server) authorize(x *exchange, needs access) error {
	if needs == nothing {
		return nil
	}
	caller, err := s.guard.identify(x.request)
	if err != nil {
		return err
	}
	x.caller, x.ctx, x.backend = caller, rights.WithCaller(x.ctx, caller), s.unguarded
	return s.guard.permit(caller, needs)
}
