package swarm

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Setting is a row of the table of the swarm's settings. The verb, the routes and the Go API offer whatever is in that table.
type Setting struct {
	Name string
	// Get returns the value as Set reads it, or the state on the way to that.
	Get func(ctx context.Context, m *Member) (string, error)
	// Set changes it for the whole swarm, which is at level 2. A value that it cannot read is source.ErrInvalid.
	Set func(ctx context.Context, m *Member, value string) error
}

// Settings is the table, in the order of its listing.
var Settings = append(foundingRows(),
	Setting{Name: "history", Get: getHistory, Set: setHistory},
	indexSetting("text-index", cue.Words),
	indexSetting("spatial-index", cue.Cells),
	Setting{Name: textQuery, Get: getTextQuery, Set: setTextQuery},
)

// ChangeSetting returns the value that the setting then has. The caller has checked that this member may change it.
func (m *Member) ChangeSetting(ctx context.Context, name, value string) (string, error) {
	at := slices.IndexFunc(Settings, func(s Setting) bool { return s.Name == name })
	if at < 0 {
		var names []string
		for _, s := range Settings {
			names = append(names, s.Name)
		}
		return "", fault.Mark(source.ErrInvalid, fmt.Errorf("there is no setting %.80q; there are %s", name, strings.Join(names, ", ")))
	}
	if err := m.requireCommits(); err != nil {
		return "", err
	}
	if err := Settings[at].Set(ctx, m, value); err != nil {
		return "", err
	}
	return Settings[at].Get(ctx, m)
}

func getHistory(ctx context.Context, m *Member) (string, error) {
	keep, err := m.History(ctx)
	return history.FormatAge(keep), err
}

func setHistory(ctx context.Context, m *Member, value string) error {
	keep, err := history.ParseAge(value)
	if err != nil {
		return err
	}
	return m.SetHistory(ctx, (keep + time.Second - 1).Truncate(time.Second))
}
