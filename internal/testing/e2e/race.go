package e2e

import (
	"os"
	"path/filepath"
)

// raceReports, unless empty, has the binary built under the race detector. It is the folder in which each process
// that meets a race leaves a report, since most nodes are killed and so have no exit code to tell by.
var raceReports = os.Getenv("TRIPLEMESH_RACE_REPORTS")

// raceFlags are for go build. The tag saves compiling zstd's C.
func raceFlags() []string {
	if raceReports == "" {
		return nil
	}
	return []string{"-race", "-tags", "pebblegozstd"}
}

// raceEnvironment also spares each verb the second that the detector sleeps at its exit.
func raceEnvironment() []string {
	if raceReports == "" {
		return nil
	}
	return []string{"GORACE=atexit_sleep_ms=0 log_path='" + filepath.Join(raceReports, "race") + "'"}
}
