package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/node"
)

func (a *app) nodeCommand() *cobra.Command {
	verb := &cobra.Command{
		Use:   "node",
		Short: "Run a node",
		Long: `Run a node in the foreground, until SIGINT or SIGTERM.

With an empty data folder and neither --invite nor --bootstrap, the node founds a
swarm, private unless --open, and its --replicas, --bucket, --balance and
--repair-after become the swarm's. Later it restarts with --data alone.`,
		Example: `  triplemesh node --data ./first
  triplemesh node --data ./second --invite "$(triplemesh invite --data ./first)"
  triplemesh node --data ./open --bootstrap /ip4/192.0.2.7/tcp/4747/p2p/12D3KooW...`,
		Args: cobra.NoArgs,
	}
	var config node.Config
	flags := verb.Flags()
	flags.SortFlags = false
	flags.StringVar(&config.DataDir, "data", defaultDataDir(), "keep the node's identity and data in `DIR`")
	flags.StringSliceVar(&config.Listen, "listen", nil, "meet peers on this `MULTIADDR` (default TCP and QUIC on port 4747)")
	address := flags.String("api", "", "serve HTTP on `HOST:PORT` (default "+defaultAPI+")")
	flags.StringVar(&config.Invite, "invite", "", "join a private swarm with this `TOKEN`")
	flags.StringSliceVar(&config.Bootstrap, "bootstrap", nil, "join the swarm through this `MULTIADDR`")
	flags.BoolVar(&config.Open, "open", false, "found a swarm that anyone can join")
	addChoice(verb, &config.Role, "role", "what the node does for the swarm (default storage)", "storage", "client", "bootstrap")
	flags.Float64Var(&config.Capacity, "capacity", 0, "the node's `SHARE` of the load, relative to others (default 1)")
	diskLimit := flags.String("disk-limit", "", "take no more quads or shards once the store has this `SIZE`, such as 50GiB")
	flags.StringSliceVar(&config.Announce, "announce", nil, "tell peers that this `MULTIADDR` leads here; none forgets those given before")
	flags.BoolVar(&config.MapPorts, "map-ports", false, "ask the router to forward the ports, by UPnP or NAT-PMP")
	flags.BoolVar(&config.MDNS, "mdns", false, "look for the swarm's members on the local network")
	certificate := flags.String("tls-cert", "", "serve HTTPS with the PEM certificates in this `FILE`")
	key := flags.String("tls-key", "", "the PEM `FILE` with the key for --tls-cert")
	options := addNodeFlags(verb, &config, "info")

	verb.RunE = func(verb *cobra.Command, _ []string) error {
		if config.DataDir == "" {
			return usagef("say where the node keeps its data, with --data DIR")
		}
		if err := options.apply(verb, &config, a.stderr); err != nil {
			return err
		}
		security, err := loadTLS(*certificate, *key)
		if err != nil {
			return err
		}
		if *diskLimit != "" {
			if config.DiskLimit, err = parseSize(*diskLimit); err != nil {
				return usagef("--disk-limit: %w", err)
			}
		}
		for {
			if err := a.runNode(verb.Context(), config, *address, security); !errors.Is(err, errLost) {
				return err
			}
		}
	}
	return verb
}

func (a *app) runNode(ctx context.Context, config node.Config, address string, security *tls.Config) (err error) {
	running, err := startNode(ctx, config, address, security)
	if err != nil {
		return unlessStopped(ctx, err)
	}
	defer func() { err = errors.Join(err, running.stop()) }()
	if err := running.announce(); err != nil {
		return err
	}
	a.introduce(running)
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
func (a *app) introduce(r *runningNode) {
	lines := newTable(a.stdout, "peer", r.PeerID())
	addrs := r.Addrs()
	for _, addr := range addrs {
		lines.add("address", addr)
	}
	lines.add("api", r.url)
	lines.add("console", r.url+"/")
	lines.add("sparql", r.url+"/sparql")
	lines.add("use it", "triplemesh status --data "+shellWord(r.dir))
	// A token is a secret, and this output often goes to a log.
	switch access := r.Access(); {
	case access == "admin":
		lines.add("swarm", "private, and this node is an admin")
		lines.add("join it", `triplemesh node --data DIR --invite "$(triplemesh invite --data `+shellWord(r.dir)+`)"`)
	case access != "":
		lines.add("swarm", "private, and this node is a "+access)
		lines.add("join it", "triplemesh node --data DIR --invite TOKEN, with a token from an admin")
	case len(addrs) > 0:
		lines.add("join it", "triplemesh node --data DIR --bootstrap "+addrs[0])
	}
	_ = lines.flush() // a node runs on though nobody reads its output
}

// nodeFlags are those that node and swarm share, and that Config does not take as typed.
type nodeFlags struct {
	queryMemory string
	logLevel    string
	logFormat   string
}

func addNodeFlags(verb *cobra.Command, config *node.Config, logLevel string) *nodeFlags {
	f := &nodeFlags{logLevel: logLevel, logFormat: "text"}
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
	addChoice(verb, &f.logFormat, "log-format", "how to write the log", "text", "json")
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
	options := &slog.HandlerOptions{Level: level}
	if f.logFormat == "json" {
		config.Logger = slog.New(slog.NewJSONHandler(log, options))
	} else {
		config.Logger = slog.New(slog.NewTextHandler(log, options))
	}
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
