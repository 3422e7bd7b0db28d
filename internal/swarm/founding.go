package swarm

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

const (
	// settingsSection is the charter's section for the founding settings that have changed since: a JSON object of their texts, by name.
	settingsSection = "settings"

	maxReplicas = 15
	minBucket   = 2
	maxBucket   = 1_000_000
)

// foundingSetting is one that a founder chooses, as a field of member.Settings. Data follows a change to it by succession.
type foundingSetting struct {
	name   string
	format func(*member.Settings) string
	// parse sets the field, whose range CheckSettings then judges.
	parse func(s *member.Settings, text string) error
}

var foundingSettings = []foundingSetting{
	numberSetting("replicas", func(s *member.Settings) *int { return &s.Replicas }),
	numberSetting("bucket", func(s *member.Settings) *int { return &s.Bucket }),
	{
		name:   "balance",
		format: func(s *member.Settings) string { return s.Balance },
		parse:  func(s *member.Settings, text string) error { s.Balance = text; return nil },
	},
	{
		name:   "repair-after",
		format: func(s *member.Settings) string { return s.RepairAfter.String() },
		parse: func(s *member.Settings, text string) (err error) {
			s.RepairAfter, err = history.ParseAge(text)
			return err
		},
	},
}

func numberSetting(name string, field func(*member.Settings) *int) foundingSetting {
	return foundingSetting{
		name:   name,
		format: func(s *member.Settings) string { return strconv.Itoa(*field(s)) },
		parse: func(s *member.Settings, text string) error {
			number, err := strconv.Atoi(text)
			if err != nil {
				return fmt.Errorf("%s must be a whole number, not %.80q", name, text)
			}
			*field(s) = number
			return nil
		},
	}
}

// CheckSettings says which setting is out of its range, if one is.
func CheckSettings(s member.Settings) error {
	switch {
	case s.Replicas < 1 || s.Replicas > maxReplicas:
		return fmt.Errorf("replicas must be from 1 to %d, not %d", maxReplicas, s.Replicas)
	case s.Bucket < minBucket || s.Bucket > maxBucket:
		return fmt.Errorf("bucket must be from %d to %d, not %d", minBucket, maxBucket, s.Bucket)
	case !slices.Contains(balance.Policies, s.Balance):
		return fmt.Errorf("balance must be one of %s, not %.80q", strings.Join(balance.Policies, ", "), s.Balance)
	case s.RepairAfter <= 0:
		return fmt.Errorf("repair-after must be more than 0, and is %v", s.RepairAfter)
	}
	return nil
}

// changed returns some settings with another value for this one.
func (f foundingSetting) changed(s member.Settings, text string) (member.Settings, error) {
	if err := f.parse(&s, text); err != nil {
		return s, err
	}
	return s, CheckSettings(s)
}

func decodeChanges(section []byte) (map[string]string, error) {
	changes := map[string]string{}
	if len(section) == 0 {
		return changes, nil
	}
	err := json.Unmarshal(section, &changes)
	if err != nil || changes == nil {
		return nil, fmt.Errorf("the charter's settings are malformed: %.80q", section)
	}
	return changes, nil
}

// CurrentSettings returns those that the swarm was founded with, and the changes that this member has heard of. It makes no call.
func (m *Member) CurrentSettings() member.Settings {
	// A value that this program cannot use counts as no change, and the next change replaces it.
	settings, _ := charter.Decoded(m.Shards.Charter.Current(), settingsSection, func(section []byte) (member.Settings, error) {
		current := m.Settings
		changes, err := decodeChanges(section)
		for _, f := range foundingSettings {
			if changed, err := f.changed(current, changes[f.name]); err == nil {
				current = changed
			}
		}
		return current, err
	})
	return settings
}

func (m *Member) repairAfter() time.Duration { return m.CurrentSettings().RepairAfter }

func foundingRows() (rows []Setting) {
	for _, f := range foundingSettings {
		rows = append(rows, Setting{Name: f.name, Get: f.get, Set: f.set})
	}
	return rows
}

func (f foundingSetting) get(ctx context.Context, m *Member) (string, error) {
	_, err := m.Shards.Charter.CatchUp(ctx)
	current := m.CurrentSettings()
	return f.format(&current), err
}

func (f foundingSetting) set(ctx context.Context, m *Member, text string) error {
	changed, err := f.changed(m.CurrentSettings(), text)
	if err != nil {
		return fault.Mark(source.ErrInvalid, err)
	}
	return m.Shards.Charter.Agree(ctx, settingsSection, func(old []byte) ([]byte, error) {
		changes, err := decodeChanges(old)
		if err != nil {
			changes = map[string]string{}
		}
		changes[f.name] = f.format(&changed)
		return json.Marshal(changes)
	})
}
