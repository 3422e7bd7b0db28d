package main

import (
	"runtime"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	monitorSlack = 2 * time.Millisecond
	// spareThreads are more than a process has at its start, and enough that the monitor seldom makes another.
	spareThreads = 12
)

// calmThreads saves a third of the thread switches of small writes. A build with cgo
// cannot reach all its threads, and is only slower for that.
func calmThreads() {
	slackenMonitor()
	// A thread that wakes then lets the one that runs finish, which seldom takes long.
	if attr, err := unix.SchedGetAttr(0, 0); err == nil && attr.Policy == unix.SCHED_NORMAL {
		var priority int32
		_, _, _ = syscall.AllThreadsSyscall(unix.SYS_SCHED_SETSCHEDULER, 0, unix.SCHED_BATCH, uintptr(unsafe.Pointer(&priority))) //nolint:gosec // the call takes a pointer
	}
}

// slackenMonitor lets the kernel end the sleeps of Go's monitor thread late. While a sync is under way they last 20 µs each.
func slackenMonitor() {
	usual, err := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	if err != nil {
		return
	}
	_, _, _ = syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, uintptr(monitorSlack), 0)
	// The monitor is the thread that runs no goroutines. The others must be punctual, since they sleep before they take over work.
	var held, ended sync.WaitGroup
	held.Add(spareThreads)
	for range spareThreads {
		ended.Go(func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			_ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(usual), 0, 0, 0)
			held.Done()
			held.Wait()
		})
	}
	ended.Wait()
}
