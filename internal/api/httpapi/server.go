// Package httpapi serves a node over HTTP: the SPARQL protocols, the console, and the API
// that it and the command line use. docs/http.md is its manual.
package httpapi

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
)

// Backend is the node behind the routes.
type Backend interface {
	// Store returns the swarm's quads, read through the index "dht" or "can", or with "" either.
	Store(via string) source.Store
	// Engine returns a SPARQL engine on Store(via).
	Engine(via string) *sparql.Engine
	Notifier() source.Notifier
	Status(ctx context.Context) (status.Swarm, error)
	Shards(ctx context.Context) ([]status.Shard, error)
}

// Config says who may do what.
type Config struct {
	// Token admits whoever presents it. If it is empty, nobody is admitted by a token.
	Token string
	// PublicRead opens reading to everyone who can connect.
	PublicRead bool
	// PublicGraphs opens only these to them.
	PublicGraphs rights.Graphs
	// Registry, unless nil, knows the tokens of applications and the rights of peers. Granter, unless nil, serves the routes that change them.
	Registry Registry
	Granter  Granter
	// CORSOrigins lists the other web origins whose pages may call. With "*" any
	// page may, but needs the token to write.
	CORSOrigins []string
	// Union makes the union of all graphs the default graph of SPARQL, unless a request says otherwise.
	Union bool
	// QueryTimeout ends every query and validation. If it is 0 there is a limit only for anonymous callers, and if negative none.
	QueryTimeout time.Duration
	// SlowQuery is the time from which a query is logged. 0 stands for a default, and if it is negative none is.
	SlowQuery time.Duration
	// Admin, unless nil, serves the routes of administration.
	Admin Admin
	// Upkeep, unless nil, serves stale reads, queued puts, checks and recovery.
	Upkeep Upkeep
	// AsOf, unless nil, is Backend.Store as it was at a commit, a time or an age, within the rights of the context's caller.
	AsOf func(ctx context.Context, via, when string) (source.Store, error)
	// History, unless nil, serves the routes of the history and the settings.
	History History
	// Shapes, unless nil, serves the routes of enforced shapes.
	Shapes Shapes
	// Reasoner, unless nil, serves the routes of reasoning.
	Reasoner Reasoner
	// Metrics, unless nil, adds to those of the server itself.
	Metrics prometheus.Collector
	// Memory, unless nil, counts what the requests hold.
	Memory *memory.Accountant
	// Loader reads uploaded documents.
	Loader bulk.Loader
	// Logger, unless nil, hears of failures that are not the client's doing.
	Logger *slog.Logger
}

// Server is an http.Handler for all of a node's routes.
type Server struct {
	// unguarded knows nothing of rights. Routes use exchange.backend.
	unguarded Backend
	config    Config
	guard     *guard
	routes    *http.ServeMux
	// operations has "METHOD pattern" for each that routes serves.
	operations []string
	meters     *meters
	overload   *overload
	quotas     restrict.Quotas

	life context.Context
	end  context.CancelFunc
	// mu orders the start of a request against Close.
	mu      sync.Mutex
	serving sync.WaitGroup
}

// New returns a Server, or says what is wrong with the config.
func New(backend Backend, config Config) (*Server, error) {
	guard, err := newGuard(config)
	if err != nil {
		return nil, err
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	s := &Server{unguarded: backend, config: config, guard: guard, routes: http.NewServeMux(), meters: newMeters(config.Metrics)}
	s.overload = newOverload(config.Memory)
	s.life, s.end = context.WithCancel(context.Background())

	for _, path := range []string{api.PathSPARQL, api.PathSPARQL + "/{$}"} {
		// An update is told from a query, and checked, once the request has been read.
		s.route(path, methods{"GET": {read, s.serveSPARQL}, "POST": {read, s.serveSPARQL}})
	}
	for _, path := range []string{api.PathStore, api.PathStore + "/"} {
		s.route(path, methods{
			"GET": {read, s.getGraph}, "PUT": {write, s.putGraph},
			"POST": {write, s.postGraph}, "DELETE": {write, s.deleteGraph},
		})
	}
	s.route(api.PathQuads, methods{
		"GET": {read, s.getQuads}, "PUT": {write, s.replaceQuads},
		"POST": {write, s.putQuads}, "DELETE": {write, s.deleteQuads},
	})
	s.route(api.PathCount, methods{"GET": {read, s.countQuads}})
	s.route(api.PathSearch, methods{"GET": {read, s.search}})
	s.route(api.PathValidate, methods{"GET": {read, s.validate}, "POST": {read, s.validate}})
	s.route(api.PathEvents, methods{"GET": {read, s.streamEvents}, "POST": {write, s.publish}})
	s.route(api.PathSubscriptions, methods{"GET": {read, s.listSubscriptions}})
	s.route(api.PathSubscriptions+"/{name}", methods{"PUT": {subscribe, s.forward}, "DELETE": {subscribe, s.unsubscribe}})
	s.route(api.PathSubscriptions+"/{name}/ack", methods{"POST": {subscribe, s.acknowledge}})
	s.route(api.PathQueries, methods{"GET": {read, s.listQueries}})
	s.route(api.PathQueries+"/{id}", methods{"DELETE": {read, s.cancelQuery}})
	s.route(api.PathStatus, methods{"GET": {observe, s.getStatus}})
	s.route(api.PathShards, methods{"GET": {observe, s.getShards}})
	s.routeAdmin()
	s.routeRights()
	s.routeReasoning()
	s.routeUpkeep()
	s.routeHistory()
	s.routeShapes()
	s.route(api.PathMetrics, methods{"GET": {inspect, s.meters.serve}})
	s.route("/healthz", methods{"GET": {read, getHealth}})
	s.route("/readyz", methods{"GET": {read, s.getReadiness}})
	s.routeConsole()
	s.route("/", nil)
	return s, nil
}

// ServeHTTP implements http.Handler. It panics with http.ErrAbortHandler to
// break off a response that has begun.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.routes.ServeHTTP(w, r) }

// Operations lists all that the server serves, each as "METHOD pattern".
func (s *Server) Operations() []string { return slices.Sorted(slices.Values(s.operations)) }

// Close cancels the requests under way and waits for them. Later ones are refused.
func (s *Server) Close() {
	s.mu.Lock()
	s.end()
	s.mu.Unlock()
	s.serving.Wait()
}

// methods are the operations on one path. GET also serves HEAD.
type methods map[string]operation

type operation struct {
	needs access
	serve func(*exchange) error
}

func (m methods) allowed() string {
	names := append(slices.Collect(maps.Keys(m)), http.MethodOptions)
	if _, ok := m[http.MethodGet]; ok {
		names = append(names, http.MethodHead)
	}
	slices.Sort(names)
	return strings.Join(names, ", ")
}

func (s *Server) route(pattern string, operations methods) {
	for method := range operations {
		s.operations = append(s.operations, method+" "+pattern)
	}
	s.routes.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithCancelCause(r.Context())
		defer cancel(nil)
		defer context.AfterFunc(s.life, func() { cancel(errClosing) })()
		x := newExchange(ctx, cancel, w, r)
		defer x.release()
		began, outcome := time.Now(), http.StatusOK
		defer func() {
			s.meters.count(pattern, outcome, began)
			s.logIfSlow(x, outcome)
		}()

		err := s.dispatch(x, operations)
		if err == nil {
			err = x.finish()
		}
		if err == nil || errors.Is(err, errHeadSent) {
			outcome = x.status
			return
		}
		failure := describe(x.ctx, err)
		outcome = failure.Status
		if failure.Status == http.StatusInternalServerError && ctx.Err() == nil {
			s.config.Logger.Warn("request failed", "method", r.Method, "path", r.URL.Path, "error", err)
		}
		x.fail(failure)
	})
}

func (s *Server) dispatch(x *exchange, operations methods) error {
	if err := s.guard.screen(x.header(), x.request); err != nil {
		return err
	}
	method := x.request.Method
	if method == http.MethodHead {
		method = http.MethodGet
	}
	op, known := operations[method]
	if !known {
		return serveOtherMethod(x, operations)
	}
	if member := s.guard.registry.Tunnel(); member != nil && !isAboutThisNode(x.request.URL.Path, op.needs) {
		return s.passOn(x, member)
	}
	if err := s.authorize(x, op.needs); err != nil {
		return err
	}
	if err := s.enter(); err != nil {
		return err
	}
	defer s.serving.Done()
	defer s.overload.dismiss(x)
	if err := x.readParams(); err != nil {
		return err
	}
	if err := x.checkChoiceOfState(op.needs); err != nil {
		return err
	}
	if err := s.overload.admit(x); err != nil {
		return err
	}
	return op.serve(x)
}

func serveOtherMethod(x *exchange, operations methods) error {
	if operations == nil {
		return api.Errorf(http.StatusNotFound, "there is nothing at %.200q; the console is at /, and SPARQL at /sparql", x.request.URL.Path)
	}
	x.header().Set("Allow", operations.allowed())
	if x.request.Method != http.MethodOptions {
		return api.Errorf(http.StatusMethodNotAllowed, "this route takes %s", operations.allowed())
	}
	answerPreflight(x.header(), x.request, operations.allowed())
	x.status = http.StatusNoContent
	return nil
}

func (s *Server) enter() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.life.Err() != nil {
		return errClosing
	}
	s.serving.Add(1)
	return nil
}
