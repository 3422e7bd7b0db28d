package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const virtuosoGraph = "urn:bench"

// virtuosoSettings has the buffers that Virtuoso's manual gives for 2 GB of memory, and lifts the cap on rows.
const virtuosoSettings = `[Database]
DatabaseFile = %[1]s/virtuoso.db
ErrorLogFile = %[1]s/virtuoso.log
LockFile = %[1]s/virtuoso.lck
TransactionFile = %[1]s/virtuoso.trx
xa_persistent_file = %[1]s/virtuoso.pxa
TempStorage = TempDatabase
[TempDatabase]
DatabaseFile = %[1]s/virtuoso-temp.db
TransactionFile = %[1]s/virtuoso-temp.trx
[Parameters]
ServerPort = %[2]s
DisableUnixSocket = 1
NumberOfBuffers = 170000
MaxDirtyBuffers = 130000
ThreadsPerQuery = 2
DirsAllowed = %[4]s
[HTTPServer]
ServerPort = %[3]s
ServerRoot = %[1]s
ServerThreads = 10
MaxKeepAlives = 10
[SPARQL]
ResultSetMaxRows = 10000000
`

// virtuoso is a Virtuoso process on loopback.
type virtuoso struct {
	*process
	sql, http string
	timeLimit time.Duration
}

// startVirtuoso starts the database that is in a folder, or a new one. It may load the dataset.
func (w workspace) startVirtuoso(ctx context.Context, dir string, d dataset) (*virtuoso, error) {
	if _, err := exec.LookPath("virtuoso-t"); err != nil {
		return nil, fmt.Errorf("this part needs Virtuoso 7, which is Debian's virtuoso-opensource-7-bin: %w", err)
	}
	addresses, err := freeAddresses(2)
	if err != nil {
		return nil, err
	}
	v, settings := &virtuoso{sql: addresses[0], http: addresses[1], timeLimit: w.timeLimit}, filepath.Join(dir, "virtuoso.ini")
	if err := os.WriteFile(settings, fmt.Appendf(nil, virtuosoSettings, dir, v.sql, v.http, filepath.Dir(d.file)), 0o600); err != nil {
		return nil, err
	}
	log := filepath.Join(dir, "output.log")
	ready := func() bool {
		said, _ := os.ReadFile(log)
		return strings.Contains(string(said), "Server online at") && v.endpoint().ask(ctx, query{text: "ASK {}"}, io.Discard) == nil
	}
	v.process, err = startProcess(ctx, log, ready, "virtuoso-t", "+foreground", "+configfile", settings)
	return v, err
}

func freeAddresses(n int) (addresses []string, err error) {
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer func() { _ = listener.Close() }()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses, nil
}

// loadedVirtuoso starts a Virtuoso that holds a dataset. It returns how long the load took, or 0 if an earlier run did that.
func (w workspace) loadedVirtuoso(ctx context.Context, d dataset) (v *virtuoso, took time.Duration, err error) {
	dir, err := w.keptFolder(d.name+"-virtuoso", func(dir string) error {
		took, err = w.loadVirtuoso(ctx, dir, d)
		return err
	})
	if err != nil {
		return nil, 0, err
	}
	v, err = w.startVirtuoso(ctx, dir, d)
	return v, took, err
}

// loadVirtuoso makes a database of a dataset in an empty folder, and returns how long the load took.
func (w workspace) loadVirtuoso(ctx context.Context, dir string, d dataset) (time.Duration, error) {
	v, err := w.startVirtuoso(ctx, dir, d)
	if err != nil {
		return 0, err
	}
	defer v.stop()
	start := time.Now()
	err = v.load(ctx, d)
	return time.Since(start), err
}

// load runs the bulk loader, and then the checkpoint that makes its work durable.
func (v *virtuoso) load(ctx context.Context, d dataset) error {
	script := fmt.Sprintf(`ld_add('%s', '%s'); rdf_loader_run(); checkpoint;
		select concat('loaded ', cast(count(*) as varchar)) from DB.DBA.load_list where ll_state = 2 and ll_error is null;`,
		strings.ReplaceAll(d.file, "'", "''"), virtuosoGraph)
	said, err := v.execute(ctx, script)
	if err == nil && !strings.Contains(string(said), "loaded 1") {
		err = errors.New("Virtuoso did not load " + d.file + ":\n" + string(said))
	}
	return err
}

// execute runs SQL, and returns what it printed.
func (v *virtuoso) execute(ctx context.Context, script string) ([]byte, error) {
	// A new database has the account dba, with that password.
	return output(command(ctx, "isql-vt", v.sql, "dba", "dba", "exec="+script))
}

func (v *virtuoso) endpoint() endpoint {
	return endpoint{
		name: "Virtuoso", url: "http://" + v.http + "/sparql", graph: virtuosoGraph, servers: []*process{v.process},
		timeLimit: v.timeLimit, spelledLimit: fmt.Sprint(v.timeLimit.Milliseconds()),
		// By default its DESCRIBE also gives the triples that point at the resource.
		describeMode: `DEFINE sql:describe-mode "SPO" `,
	}
}
