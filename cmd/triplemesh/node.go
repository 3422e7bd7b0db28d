package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/client"
	"github.com/triplemesh/triplemesh/node"
)

func (a *app) nodeCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "node",
		Short: "Run a node",
		Long: `Run a node in the foreground, until SIGINT or SIGTERM.

With an empty data folder and no --bootstrap, the node founds a swarm, and its
--open, --replicas, --bucket, --balance and --repair-after become the swarm's.
Later it restarts with --data alone.`,
		Example: `  triplemesh node --data ./first --open
  triplemesh node --data ./second --bootstrap /ip4/192.0.2.7/tcp/4747/p2p/12D3KooW...`,
		Args: cobra.NoArgs,
	}
	var config node.Config
	flags := verb.Flags()
	flags.SortFlags = false
	flags.StringVar(&config.DataDir, "data", defaultDataDir(), "keep the node's identity and data in `DIR`")
	flags.StringSliceVar(&config.Listen, "listen", nil, "meet peers on this `MULTIADDR` (default TCP and QUIC on port 4747)")
	address := flags.String("api", "", "serve HTTP on `HOST:PORT` (default "+defaultAPI+")")
	flags.StringSliceVar(&config.Bootstrap, "bootstrap", nil, "join the swarm through this `MULTIADDR`")
	flags.BoolVar(&config.Open, "open", false, "found a swarm that anyone can join")
	addChoice(verb, &config.Role, "role", "what the node does for the swarm (default storage)", "storage", "client", "bootstrap")
	flags.Float64Var(&config.Capacity, "capacity", 0, "the node's `SHARE` of the load, relative to others (default 1)")
	options := addNodeFlags(verb, &config, "info")

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		if config.DataDir == "" {
			return usagef("say where the node keeps its data, with --data DIR")
		}
		if err := options.apply(verb, &config, a.stderr); err != nil {
			return err
		}
		return a.runNode(verb.Context(), config, *address)
	}
	return verb
}

func (a *app) runNode(ctx context.Context, config node.Config, address string) (err error) {
	running, err := startNode(ctx, config, address)
	if err != nil {
		return unlessStopped(ctx, err)
	}
	defer func() { err = errors.Join(err, running.stop()) }()
	if err := running.announce(); err != nil {
		return err
	}
	a.introduce(ctx, running)
	return running.wait(ctx)
}

// unlessStopped makes an interrupt during start-up as clean a stop as a later one.
func unlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// introduce prints how to use and to join a node.
func (a *app) introduce(ctx context.Context, r *runningNode) {
	lines := newTable(a.stdout, "peer", r.PeerID())
	addrs := r.Addrs()
	for _, addr := range addrs {
		lines.add("address", addr)
	}
	lines.add("api", r.url)
	lines.add("sparql", r.url+"/sparql")
	lines.add("use it", "triplemesh status --data "+shellWord(r.dir))
	if isPrivate(ctx, r) {
		lines.add("join it", "nobody can: the swarm is private, since it was founded without --open")
	} else if len(addrs) > 0 {
		lines.add("join it", "triplemesh node --data DIR --bootstrap "+addrs[0])
	}
	_ = lines.flush() // a node runs on though nobody reads its output
}

// isPrivate is false if the node cannot say at once.
func isPrivate(ctx context.Context, r *runningNode) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	c := client.InProcess(r.Handler())
	defer c.Close()
	swarm, err := c.Status(ctx)
	return err == nil && !swarm.Settings.Open
}

// nodeFlags are those that node and swarm share, and that Config does not take as typed.
type nodeFlags struct {
	queryMemory string
	logLevel    string
}

func addNodeFlags(verb *cobra.Command, config *node.Config, logLevel string) *nodeFlags {
	f := &nodeFlags{logLevel: logLevel}
	flags := verb.Flags()
	flags.IntVar(&config.Replicas, "replicas", 0, "keep `N` copies of every shard (default 3)")
	flags.IntVar(&config.Bucket, "bucket", 0, "split a shard that has more than this many `ENTRIES` (default 10000)")
	flags.StringVar(&config.Balance, "balance", "", "the `POLICY` that evens out the load, or off (default relative)")
	flags.DurationVar(&config.RepairAfter, "repair-after", 0, "replace a holder that has been gone this long (default 5m)")
	flags.BoolVar(&config.PublicRead, "public-read", false, "let anyone read without the token")
	flags.StringSliceVar(&config.CORSOrigins, "cors-origin", nil, "let web pages of this `ORIGIN` call the API; * lets any read")
	flags.StringSliceVar(&config.AllowURLs, "allow-url", nil, "let SERVICE, LOAD and JSON-LD contexts fetch below this `URL`")
	flags.StringVar(&f.queryMemory, "query-memory", "", "the most memory for one query, a `SIZE` such as 2GiB (default 512MiB)")
	addChoice(verb, &f.logLevel, "log-level", "what to log on stderr", "debug", "info", "warn", "error")
	return f
}

func (f *nodeFlags) apply(verb *cobra.Command, config *node.Config, log io.Writer) (err error) {
	// Config takes 0 to mean the default, which a user who types 0 does not mean.
	for name, positive := range map[string]bool{
		"replicas": config.Replicas > 0, "bucket": config.Bucket > 0,
		"repair-after": config.RepairAfter > 0, "capacity": config.Capacity > 0,
	} {
		if !positive && verb.Flags().Changed(name) {
			return usagef("--%s must be more than 0", name)
		}
	}
	if f.queryMemory != "" {
		if config.QueryMemory, err = parseSize(f.queryMemory); err != nil {
			return usagef("--query-memory: %w", err)
		}
	}
	var level slog.Level
	if err := level.UnmarshalText([]byte(f.logLevel)); err != nil {
		return err
	}
	config.Logger = slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: level}))
	return nil
}

var sizeSyntax = regexp.MustCompile(`^([\d.]+) ?(?:([KMGT])I?)?B?$`)

// parseSize reads 512M, 512MB and 512MiB alike, in powers of 1024.
func parseSize(text string) (int64, error) {
	if parts := sizeSyntax.FindStringSubmatch(strings.ToUpper(text)); parts != nil {
		amount, err := strconv.ParseFloat(parts[1], 64)
		amount = math.Ldexp(amount, 10*strings.Index("BKMGT", parts[2]))
		if err == nil && amount >= 1 && amount < math.MaxInt64 {
			return int64(amount), nil
		}
	}
	return 0, fmt.Errorf("%q is not a size such as 512MiB", text)
}
