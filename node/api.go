package node

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
)

// Handler returns the node's HTTP API, to be served at the root of a host.
//
// Requests need the token kept in the file "token" in Config.DataDir, except on
// a server that listens on loopback alone, and reads under Config.PublicRead or Config.PublicGraphs.
// A token from CreateToken serves too, within its rights.
// Administration always needs the one in the file.
// Close ends the requests under way.
func (n *Node) Handler() http.Handler { return n.api.server }

// apiState is what the Go and HTTP APIs add to a member of the swarm.
// It is the HTTP API's backend.
type apiState struct {
	node   *Node
	loader bulk.Loader
	server *httpapi.Server
	// quotas are those of the node's own program.
	quotas restrict.Quotas
}

func (a *apiState) init(n *Node, fetcher *fetch.Client) error {
	public, err := rights.ParseGraphs(n.config.PublicGraphs)
	if err != nil {
		return fault.Mark(ErrInvalid, fmt.Errorf("public-graph: %w", err))
	}
	token, err := loadToken(n.config.DataDir)
	if err != nil {
		return fmt.Errorf("keeping the API token: %w", err)
	}
	a.node, a.loader = n, bulk.Loader{TempDir: n.tempDir, Fetcher: fetcher}
	a.server, err = httpapi.New(wholeBackend{a}, httpapi.Config{
		Token:        token,
		Admin:        a,
		Reasoner:     n.reasoner(),
		History:      a,
		Shapes:       enforcer{n},
		Upkeep:       a,
		AsOf:         n.storeAsOf,
		Metrics:      collector{n},
		Registry:     registry{n},
		Granter:      a,
		PublicGraphs: public,
		PublicRead:   n.config.PublicRead,
		Union:        n.config.Union,
		QueryTimeout: n.config.QueryTimeout,
		SlowQuery:    n.config.SlowQuery,
		CORSOrigins:  n.config.CORSOrigins,
		Memory:       n.memory,
		Loader:       a.loader,
		Logger:       n.config.Logger,
	})
	if err != nil {
		return fault.Mark(ErrInvalid, err)
	}
	return nil
}

// close ends the HTTP requests, which must come before the swarm goes away under them.
func (a *apiState) close() {
	if a.server != nil {
		a.server.Close()
		a.loader.Fetcher.Close()
	}
}

// loadToken makes a token on first use. A node without a folder has none.
func loadToken(dir string) (string, error) {
	if dir == "" {
		return "", nil
	}
	path := filepath.Join(dir, api.TokenFile)
	content, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	token := strings.TrimSpace(string(content))
	if token == "" {
		token = rand.Text()
		if err := os.WriteFile(path, []byte(token+"\n"), 0o600); err != nil {
			return "", err
		}
	}
	return token, os.Chmod(path, 0o600)
}

func (a *apiState) Store(via string) source.Store { return a.node.store(reading.Index(via)) }

// storeAsOf is the swarm's quads at a commit, a time or an age, or with "" as they are now.
func (n *Node) storeAsOf(ctx context.Context, via, when string) (source.Store, error) {
	if when == "" {
		return n.store(reading.Index(via)), nil
	}
	past, err := n.member.GraphAsOf(ctx, reading.Index(via), when)
	if err != nil {
		return nil, err
	}
	return n.restrict(past, n.rightsOf(ctx)), nil
}

func (a *apiState) Engine(via string) *sparql.Engine {
	return &sparql.Engine{
		Store: a.Store(via), Fetcher: a.loader.Fetcher, Memory: a.node.memory, Scratch: a.node.spill,
		TextDialect: a.node.member.TextDialect(), InferredBasis: a.node.member.Reasoner.Basis,
	}
}

func (a *apiState) Status(ctx context.Context) (status.Swarm, error) { return a.node.report(ctx) }
func (a *apiState) Shards(ctx context.Context) ([]status.Shard, error) {
	return a.node.member.ListShards(ctx)
}
