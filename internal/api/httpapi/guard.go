package httpapi

import (
	"errors"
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

// guard decides who may call.
type guard struct {
	token    string
	registry Registry
	// public are the graphs that anyone may read. hasPublicGraphs says that they were listed, and not just opened by PublicRead.
	public          rights.Graphs
	hasPublicGraphs bool
	origins         []string
	anyOrigin       bool
}

func newGuard(config Config) (*guard, error) {
	g := &guard{token: config.Token, registry: config.Registry, public: config.PublicGraphs, hasPublicGraphs: !config.PublicGraphs.IsEmpty()}
	if g.registry == nil {
		g.registry = noRegistry{}
	}
	switch {
	case config.PublicRead && g.hasPublicGraphs:
		return nil, errors.New("public-read opens every graph, and public-graph only those that it names; give one of them")
	case config.PublicRead:
		g.public = rights.AllGraphs
	}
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
