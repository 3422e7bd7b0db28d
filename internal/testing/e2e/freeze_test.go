//go:build unix

package e2e

import "syscall"

// freeze returns once every thread of the process has stopped. The signal alone
// leaves the others running while the thread that takes it waits for the disk.
func (p *Process) freeze() {
	p.t.Helper()
	p.Signal(syscall.SIGSTOP)
	if _, err := syscall.Wait4(p.command.Process.Pid, nil, syscall.WUNTRACED, nil); err != nil {
		p.t.Fatal(err)
	}
}
