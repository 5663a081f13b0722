//go:build unix

package main

import (
	"os"
	"os/exec"
	"syscall"
)

// interruptOnce makes the end of the command's context its only interrupt. A process group of its own
// keeps the terminal's Ctrl-C from it, as a second interrupt would cut its cleaning up short.
func interruptOnce(command *exec.Cmd) {
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	command.Cancel = func() error { return command.Process.Signal(os.Interrupt) }
}
