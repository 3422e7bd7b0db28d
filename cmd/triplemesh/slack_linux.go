package main

import (
	"syscall"
	"time"
)

// slackenTimers lets the kernel end this process's sleeps a little late. While a sync is under
// way Go's monitor thread sleeps 20 µs at a time, which takes a tenth of the CPU time of small writes.
func slackenTimers() {
	// More would delay an idle core, which also sleeps before it takes work from a busy one.
	const slack = 250 * time.Microsecond
	// A build with cgo cannot reach all its threads, and is only slower for that.
	_, _, _ = syscall.AllThreadsSyscall(syscall.SYS_PRCTL, syscall.PR_SET_TIMERSLACK, uintptr(slack), 0)
}
