//go:build !unix

package main

import "os/exec"

// interruptOnce does nothing, as GoNB runs only on Unix.
func interruptOnce(*exec.Cmd) {}
