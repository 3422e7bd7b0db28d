package store

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

var fatalFaults = map[string]struct {
	kind errorfs.OpKind
	file string
	// handler is what Options.Fatal does.
	handler string
}{
	"syncing a log":      {errorfs.OpFileSyncData, ".log", "return"},
	"writing a log":      {errorfs.OpFileWrite, ".log", "panic"},
	"making a log":       {errorfs.OpCreate, ".log", "none"},
	"writing a table":    {errorfs.OpFileWrite, ".sst", "return"},
	"syncing a table":    {errorfs.OpFileSyncData, ".sst", "return"},
	"syncing a manifest": {errorfs.OpFileSync, "MANIFEST", "panic"},
	"writing a manifest": {errorfs.OpFileWrite, "MANIFEST", "return"},
	"syncing the folder": {errorfs.OpFileSync, "store", "return"},
}

const faultVariable = "TRIPLEMESH_TEST_STORE_FAULT"

// failOnce is the child process. Its disk fails one operation, and it recovers from any panic.
func failOnce(t *testing.T, name string) {
	fault := fatalFaults[name]
	var armed atomic.Bool
	o := optionsOn(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == fault.kind && strings.Contains(strings.TrimPrefix(op.Path, "store/"), fault.file) && armed.Swap(false) {
			return syscall.EIO
		}
		return nil
	})))
	if fault.handler != "none" {
		o.Fatal = func(err error) {
			fmt.Println("told:", err)
			if fault.handler == "panic" {
				panic(err)
			}
		}
	}
	s, err := Open(o)
	must(t, err)
	armed.Store(true)
	defer func() { fmt.Println("survived", recover()) }()
	fmt.Println("acknowledged", s.SetRecords(Record{"r", []byte{1}}), s.Sync(), s.db.Flush())
}

func TestAFailedSyncOrLogEndsTheProcess(t *testing.T) {
	if name := os.Getenv(faultVariable); name != "" {
		failOnce(t, name)
		return
	}
	for name, fault := range fatalFaults {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), faultVariable+"="+name)
		output, err := child.CombinedOutput()
		exit, _ := errors.AsType[*exec.ExitError](err)
		says := func(text string) bool { return strings.Contains(string(output), text) }
		if exit == nil || exit.ExitCode() != 1 || !says("cannot go on") || !says(fault.file) || !says(syscall.EIO.Error()) ||
			says("told:") != (fault.handler != "none") || says("acknowledged") || says("survived") {
			t.Errorf("%s: %v: %s", name, err, output)
		}
	}
}

func TestAFullDiskIsHandledBeforeItIsFatal(t *testing.T) {
	var full atomic.Bool
	s := open(t, vfs.OnDiskFull(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWrite && full.Load() {
			return syscall.ENOSPC
		}
		return nil
	})), func() { full.Store(false) }), 1)
	full.Store(true)
	must(t, errors.Join(s.SetRecords(Record{"r", []byte{1}}), s.Sync()))
	if full.Load() {
		t.Error("the handler was not called")
	}
}
