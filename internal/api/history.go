package api

import "time"

// The routes of the history, and of the swarm's settings. Changing a setting is administration.
const (
	PathLog      = "/api/v1/log"
	PathDiff     = "/api/v1/diff"
	PathRevert   = "/api/v1/revert"
	PathSettings = "/api/v1/settings"
)

// Commit is an item of the reply from PathLog.
type Commit struct {
	Commit string    `json:"commit"`
	Time   time.Time `json:"time"`
	// Author is the peer ID of the node that took the write or of the guest that sent it, and after a slash the name of its token, if any.
	Author  string `json:"author"`
	Message string `json:"message"`
	Added   int64  `json:"added"`
	Removed int64  `json:"removed"`
}

// Setting is an item of the reply from PathSettings.
type Setting struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}
