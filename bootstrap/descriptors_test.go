//go:build unix

package bootstrap

import (
	"strings"
	"sync"
	"syscall"
	"testing"
)

// It is not parallel, because the limit is that of the whole process.
func TestALackOfDescriptorsIsNamed(t *testing.T) {
	const want = "this node has too many open files"
	var log journal
	a := start(t, Config{Dir: t.TempDir(), Listen: apartOn(false), Settings: openSwarm, Log: log.logger()})
	dir := t.TempDir()
	id, process := startChild(t, Config{Dir: dir, Listen: apartOn(false), Bootstrap: a.Addrs()})
	check(t, call(t, a, id))

	var usual syscall.Rlimit
	check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &usual))
	restore := sync.OnceFunc(func() { check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &usual)) })
	defer restore()
	check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: usual.Max}))
	kill(process)
	eventually(t, "the lack is named", func() bool { return strings.Contains(a.Members().Trouble(id), want) && log.count(want) > 0 })
	wantError(t, call(t, a, id), want)
	restore()
	eventually(t, "a member that is gone is no trouble", func() bool { return a.Members().Trouble(id) == "" })
}
