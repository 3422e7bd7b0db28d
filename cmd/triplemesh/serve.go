package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/api/httpapi"
	"github.com/triplemesh/triplemesh/internal/base/loglimit"
	"github.com/triplemesh/triplemesh/node"
)

const (
	defaultAPI = "127.0.0.1:4748"
	// listenFile is the file in a data folder that remembers the API's address between runs.
	listenFile = "api-listen"

	headerTimeout   = 30 * time.Second
	idleTimeout     = 5 * time.Minute
	shutdownTimeout = 5 * time.Second
	maxHeaderBytes  = 4 << 20
)

var errLost = errors.New("the node's store can no longer be used, as its log says; when the node starts again, it sets the store aside")

// runningNode is a node with its HTTP API.
type runningNode struct {
	*node.Node
	dir string
	url string
	log slog.Handler

	server *http.Server
	// failed gets the error with which the server stops.
	failed chan error

	renewals    sync.WaitGroup
	endRenewals context.CancelFunc
}

// startNode opens a node and serves its API. The address may be empty and security
// nil, for those of the last run.
func startNode(ctx context.Context, config node.Config, asked string, security *tlsSetting) (*runningNode, error) {
	// Listening comes first: a node that cannot serve should not join.
	listener, address, err := listenForAPI(config.DataDir, asked)
	if err != nil {
		return nil, err
	}
	public := !listener.Addr().(*net.TCPAddr).IP.IsLoopback()
	if public && security == nil {
		security, err = recallTLS(config.DataDir, address, asked != "")
		if err != nil {
			return nil, errors.Join(err, listener.Close())
		}
	}
	config.OnDiskFull = exitOnFullDisk(config.DataDir)
	log := config.Logger.Handler()
	n, err := node.Open(ctx, config)
	if err != nil {
		loglimit.Flush(log)
		return nil, errors.Join(err, listener.Close())
	}
	if err := rememberAPI(config.DataDir, address, security); err != nil {
		return nil, errors.Join(err, listener.Close(), n.Close())
	}
	r := &runningNode{Node: n, dir: config.DataDir, url: "http://" + reachableAddr(listener), log: log, failed: make(chan error, 1)}
	r.server = &http.Server{
		Addr:              listener.Addr().String(),
		Handler:           n.Handler(),
		ConnContext:       httpapi.ConnContext,
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(log, slog.LevelWarn),
	}
	var serving context.Context
	serving, r.endRenewals = context.WithCancel(ctx)
	if security.isOn() {
		r.url, listener = "https://"+reachableAddr(listener), tls.NewListener(listener, security.serverConfig())
		r.renewals.Go(func() { security.followRenewals(serving, r.dir, config.Logger) })
	} else if public {
		config.Logger.Warn("the API is served beyond loopback without TLS, so its token can be overheard; see --tls-cert")
	}
	go func() { r.failed <- r.server.Serve(listener) }()
	return r, nil
}

// rememberAPI writes in such an order that no crash leaves an address without the TLS that it had.
func rememberAPI(dir, address string, security *tlsSetting) error {
	if security.isOn() {
		if err := security.remember(dir); err != nil {
			return err
		}
	}
	if err := replaceFile(filepath.Join(dir, listenFile), address); err != nil {
		return err
	}
	if security != nil && !security.isOn() {
		return forgetTLS(dir)
	}
	return nil
}

// listenForAPI prefers the port of the last run, unless one is asked for. It
// also returns the address to remember.
func listenForAPI(dir, asked string) (net.Listener, string, error) {
	content, _ := os.ReadFile(filepath.Join(dir, listenFile)) // without it, the choice is made afresh
	last := strings.TrimSpace(string(content))
	if _, _, err := net.SplitHostPort(last); err != nil {
		last = ""
	}
	asked = strings.TrimSuffix(strings.TrimPrefix(strings.TrimPrefix(asked, "http://"), "https://"), "/")
	wanted := cmp.Or(asked, last, defaultAPI)
	host, port, err := net.SplitHostPort(wanted)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return nil, "", usagef("--api needs HOST:PORT, such as %s, not %q", defaultAPI, asked)
	}

	ports := []string{port}
	if _, lastPort, _ := net.SplitHostPort(last); port == "0" && last != "" {
		ports = []string{lastPort, "0"}
	} else if asked == "" {
		ports = []string{port, "0"}
	}
	for _, port := range ports {
		var listener net.Listener
		listener, err = net.Listen("tcp", net.JoinHostPort(host, port))
		if err == nil {
			_, port, _ = net.SplitHostPort(listener.Addr().String())
			return listener, net.JoinHostPort(host, port), nil
		}
	}
	if cause, ok := errors.AsType[*net.OpError](err); ok {
		err = cause.Err
	}
	return nil, "", fmt.Errorf("cannot serve the API on %s: %w\n"+
		"If a node is running there, use it or stop it; or choose another address with --api, where port 0 picks a free one", wanted, err)
}

// reachableAddr names loopback where the listener takes every address.
func reachableAddr(listener net.Listener) string {
	addr := *listener.Addr().(*net.TCPAddr)
	if addr.IP.IsUnspecified() {
		addr.IP = net.IPv4(127, 0, 0, 1)
	}
	return addr.String()
}

// announce tells the verbs, and scripts that wait for the file, that the node is ready.
func (r *runningNode) announce() error { return replaceFile(filepath.Join(r.dir, apiFile), r.url) }

// replaceFile writes one line in such a way that no reader sees part of it.
func replaceFile(path, line string) error {
	if err := os.WriteFile(path+".new", []byte(line+"\n"), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// removeFile succeeds if there is no such file.
func removeFile(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// wait returns nil when the user stops the node, or has it leave its swarm.
func (r *runningNode) wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case <-r.Left():
		return nil
	case <-r.Lost():
		return errLost
	case err := <-r.Halted():
		return err
	case err := <-r.failed:
		return fmt.Errorf("serving the API: %w", err)
	}
}

func (r *runningNode) stop() error {
	defer loglimit.Flush(r.log)
	r.endRenewals()
	r.renewals.Wait()
	withdrawn := removeFile(filepath.Join(r.dir, apiFile))
	// Closing the node ends its requests, each with a reason that the server then delivers.
	closed := r.Close()
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	if r.server.Shutdown(ctx) != nil {
		return errors.Join(withdrawn, closed, r.server.Close())
	}
	return errors.Join(withdrawn, closed)
}
