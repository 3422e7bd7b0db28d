package main

import (
	"os"
	"path/filepath"
	"time"
)

// workspace says how servers are started, and where their stores are. A part that needs another kind changes a copy.
type workspace struct {
	binary, dir string
	// nodeFlags are given to every node.
	nodeFlags []string
	// timeLimit ends a query that could run for many minutes, and disturb those after it.
	timeLimit time.Duration
}

// emptyFolder returns a folder of the run with nothing in it.
func (w workspace) emptyFolder(name string) (string, error) {
	dir := filepath.Join(w.dir, name)
	if err := os.RemoveAll(dir); err != nil {
		return "", err
	}
	return dir, os.MkdirAll(dir, 0o700)
}

// keptFolder returns a folder that fill has filled, in this run or an earlier one.
func (w workspace) keptFolder(name string, fill func(dir string) error) (string, error) {
	dir := filepath.Join(w.dir, name)
	mark := filepath.Join(dir, "filled")
	if _, err := os.Stat(mark); err == nil {
		return dir, nil
	}
	if _, err := w.emptyFolder(name); err != nil {
		return "", err
	}
	if err := fill(dir); err != nil {
		return "", err
	}
	return dir, os.WriteFile(mark, nil, 0o600)
}
