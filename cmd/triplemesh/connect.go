package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/rights/book"
	"github.com/triplemesh/triplemesh/node"
)

// apiFile is the file in a data folder where its running node names its API.
const apiFile = "api"

// target is how a verb reaches the swarm.
type target struct {
	settings  *settings
	api       string
	token     string
	bootstrap []string
	invite    string
}

func (a *app) addTargetFlags(verb *cobra.Command) *target {
	t := &target{settings: &a.settings}
	flags := verb.Flags()
	flags.SortFlags = false
	flags.String("data", defaultDataDir(), "use the node that runs on the data folder `DIR`")
	flags.StringVar(&t.api, "api", "", "use the node at this `URL`")
	flags.StringVar(&t.token, "token", "", "a `TOKEN` from token create, or the node's own from its DIR/token")
	flags.StringSliceVar(&t.bootstrap, "bootstrap", nil, "join the swarm through this `MULTIADDR`, for this command only")
	flags.StringVar(&t.invite, "invite", "", "join a private swarm with this `TOKEN`, for this command only")
	return t
}

// use runs work with a client of the target.
func (t *target) use(ctx context.Context, work func(*client.Client) error) error {
	origins := t.settings.origins
	for _, flag := range []string{"bootstrap", "invite"} {
		if origins["api"] == fromCommandLine && origins[flag] == fromCommandLine {
			return usagef("give --api or --%s, not both", flag)
		}
	}
	switch {
	case strings.HasPrefix(t.token, admit.TokenPrefix):
		return usagef("--token takes a node's API token, from its DIR/%s; give an invite as --invite", api.TokenFile)
	case strings.HasPrefix(t.invite, book.TokenPrefix):
		return usagef("that is the token of an application; give it as --token, with --api URL")
	case t.joins():
		return t.join(ctx, work)
	case t.api != "" && t.prefers("api"):
		return t.useURL(work)
	default:
		return t.useFolder(work)
	}
}

// joins reports whether the verb becomes a member of the swarm itself.
func (t *target) joins() bool {
	return len(t.bootstrap) > 0 && t.prefers("bootstrap") || t.invite != "" && t.prefers("invite")
}

// prefers reports whether a way to reach the swarm was chosen most explicitly.
// In a node's own folder, config.toml says how that node listens and joins.
func (t *target) prefers(flag string) bool {
	origins := t.settings.origins
	if flag != "api" && origins["api"] >= origins[flag] {
		return false
	}
	switch origins[flag] {
	case fromConfig:
		return t.folderToken() == ""
	case fromEnvironment:
		return origins["data"] != fromCommandLine
	default:
		return true
	}
}

func (t *target) folderToken() string {
	if t.settings.dataDir == "" {
		return ""
	}
	// Without the token, a node on loopback still serves data; any other says what it needs.
	token, _ := os.ReadFile(filepath.Join(t.settings.dataDir, api.TokenFile))
	return strings.TrimSpace(string(token))
}

func (t *target) useURL(work func(*client.Client) error) error {
	address := t.api
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil || u.Host == "" || number.MatchString(u.Host) || u.Scheme != "http" && u.Scheme != "https" {
		return usagef("--api needs a URL such as http://%s, not %q", defaultAPI, t.api)
	}
	// The URL that SPARQL clients are given leads to the same node.
	u.Path = strings.TrimSuffix(strings.TrimRight(u.Path, "/"), api.PathSPARQL)
	token := t.token
	if origins := t.settings.origins; token == "" && origins["data"] >= origins["api"] {
		token = t.folderToken()
	}
	c := client.New(u.String(), token)
	defer c.Close()
	err = work(c)
	switch {
	case errors.Is(err, client.ErrNoNode):
		return fmt.Errorf("%w\nCheck --api, or start a node there with: triplemesh node", err)
	case errors.Is(err, client.ErrPeerPort):
		return fmt.Errorf("%s is where a node meets its peers, not its API, which by default is at %s", t.api, defaultAPI)
	case statusOf(err) == http.StatusUnauthorized && !strings.HasPrefix(token, book.TokenPrefix):
		return fmt.Errorf("%w\nPass a token from `triplemesh token create`, or the contents of the node's DIR/%s, as --token or TRIPLEMESH_TOKEN", err, api.TokenFile)
	default:
		return err
	}
}

// notRunningError means that a data folder has no node behind it.
type notRunningError struct {
	dir, evidence string
}

func (e notRunningError) Error() string {
	return fmt.Sprintf("no node is running on %s%s\nStart one with: triplemesh node --data %s\n"+
		"or reach another with --api URL, --invite TOKEN, --bootstrap MULTIADDR, or the --data DIR that a node or a swarm prints on starting", e.dir, e.evidence, shellWord(e.dir))
}

func (notRunningError) Unwrap() error { return client.ErrNoNode }

func (t *target) useFolder(work func(*client.Client) error) error {
	dir := t.settings.dataDir
	if dir == "" {
		return usagef("say which node to use, with --data DIR, --api URL, --invite TOKEN or --bootstrap MULTIADDR")
	}
	content, err := os.ReadFile(filepath.Join(dir, apiFile))
	if errors.Is(err, fs.ErrNotExist) {
		return notRunningError{dir: dir}
	} else if err != nil {
		return err
	}
	address := strings.TrimSpace(string(content))
	// The token also proves that this is the folder's node, and not a later user of its port.
	c, err := folderClient(dir, address, cmp.Or(t.token, t.folderToken()))
	if err != nil {
		return err
	}
	defer c.Close()
	err = work(c)
	switch {
	case errors.Is(err, client.ErrNoNode):
		return notRunningError{dir, fmt.Sprintf(": nothing answers at %s, where it last ran", address)}
	case statusOf(err) == http.StatusUnauthorized && t.token == "" && t.folderToken() != "":
		return notRunningError{dir, fmt.Sprintf(": another node has taken over %s, where it last ran", address)}
	default:
		return err
	}
}

func folderClient(dir, address, token string) (*client.Client, error) {
	if !strings.HasPrefix(address, "https://") {
		return client.New(address, token), nil
	}
	certificate, err := pinnedCertificate(dir)
	return client.NewPinned(address, token, func(shown []byte) bool {
		renewed, _ := pinnedCertificate(dir) // if it cannot be read, it matches nothing
		return bytes.Equal(shown, certificate) || bytes.Equal(shown, renewed)
	}), err
}

func (t *target) join(ctx context.Context, work func(*client.Client) error) error {
	n, err := node.Open(ctx, node.Config{
		Bootstrap: t.bootstrap,
		Invite:    t.invite,
		Role:      "client",
		Logger:    slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return err
	}
	c := client.InProcess(n.Handler())
	if strings.HasPrefix(t.token, book.TokenPrefix) {
		c.Show(t.token)
	}
	err = work(c)
	c.Close()
	return errors.Join(err, n.Close())
}
