package main

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// cpu returns the user and system time that all its threads have used so far.
// It reads the process's CPU clock, since /proc counts in steps of 10 ms, and many queries take less.
func (p *process) cpu() (time.Duration, error) {
	const kindBits, schedulerClock = 3, 2 // how clock_getcpuclockid makes a clock's ID
	var used unix.Timespec
	if err := unix.ClockGettime(int32(^p.pid<<kindBits|schedulerClock), &used); err != nil {
		return 0, fmt.Errorf("reading the CPU time of the server that wrote %s: %w", p.log, err)
	}
	return time.Duration(used.Nano()), nil
}
