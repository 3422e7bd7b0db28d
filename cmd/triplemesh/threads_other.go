//go:build !linux

package main

func calmThreads() {}
