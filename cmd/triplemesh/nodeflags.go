package main

import (
	"fmt"
	"io"
	"log/slog"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/base/loglimit"
	"github.com/triplemesh/triplemesh/node"
)

// nodeFlags are those that node and swarm share, and that Config does not take as typed.
type nodeFlags struct {
	queryMemory string
	cache       string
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
	flags.StringSliceVar(&config.PublicGraphs, "public-graph", nil, "let anyone read this `GRAPH`: an IRI, an IRI prefix ending in *, or default")
	flags.StringSliceVar(&config.CORSOrigins, "cors-origin", nil, "let web pages of this `ORIGIN` call the API; * lets any read")
	flags.StringSliceVar(&config.AllowURLs, "allow-url", nil, "let SERVICE, LOAD, JSON-LD contexts and webhooks reach below this `URL`")
	flags.BoolVar(&config.Union, "union", false, "make the union of all graphs the default graph of this node's SPARQL endpoint")
	flags.DurationVar(&config.QueryTimeout, "query-timeout", 0, "end every query after this long; 0 ends none (default 30s, for anonymous callers only)")
	flags.DurationVar(&config.SlowQuery, "slow-query", 0, "log the queries that take this long; 0 logs none (default 5s)")
	flags.StringVar(&f.queryMemory, "query-memory", "", "the most memory for one query, a `SIZE` such as 2GiB (default 512MiB)")
	flags.StringVar(&f.cache, "cache", "", "the `SIZE` of the store's cache (default 1/16 of the memory, from 32MiB to 1280MiB)")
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
	for name, limit := range map[string]*time.Duration{"query-timeout": &config.QueryTimeout, "slow-query": &config.SlowQuery} {
		if *limit < 0 {
			return usagef("--%s cannot be negative", name)
		} else if *limit == 0 && verb.Flags().Changed(name) {
			*limit = -1 // which is how Config says "off"
		}
	}
	if f.queryMemory != "" {
		config.QueryMemory, err = parseSize(f.queryMemory)
		if err != nil {
			return usagef("--query-memory: %w", err)
		}
	}
	if f.cache != "" {
		config.Cache, err = parseSize(f.cache)
		if err != nil {
			return usagef("--cache: %w", err)
		}
	}
	var level slog.Level
	if err := level.UnmarshalText([]byte(f.logLevel)); err != nil {
		return err
	}
	options := &slog.HandlerOptions{Level: level}
	var handler slog.Handler = slog.NewTextHandler(log, options)
	if f.logFormat == "json" {
		handler = slog.NewJSONHandler(log, options)
	}
	config.Logger = slog.New(loglimit.Wrap(handler))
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
