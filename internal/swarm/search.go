package swarm

import (
	"context"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/index/secondary"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// textQuery names the setting of what text:query matches, and the charter's section that has its value.
const textQuery, byWords, byWhole = "text-query", "words", "whole"

func checkEither(name, value, one, other string) error {
	if value != one && value != other {
		return fault.Mark(source.ErrInvalid, fmt.Errorf("%s must be %s or %s, not %.80q", name, one, other, value))
	}
	return nil
}

// indexSetting turns a secondary index on and off. While it fills, its value is "filling".
func indexSetting(name string, kind cue.Kind) Setting {
	get := func(ctx context.Context, m *Member) (string, error) {
		_, err := m.Shards.Charter.CatchUp(ctx)
		state := secondary.State(m.Shards.Charter.Current(), kind)
		if state == "ready" {
			state = "on"
		}
		return state, err
	}
	set := func(ctx context.Context, m *Member, value string) error {
		if err := checkEither(name, value, "on", "off"); err != nil {
			return err
		}
		if value == "on" {
			return m.Secondary.TurnOn(ctx, kind)
		}
		return m.Secondary.TurnOff(ctx, kind)
	}
	return Setting{Name: name, Get: get, Set: set}
}

// TextDialect returns how text:query reads a search, as far as this member has heard. It makes no call.
func (m *Member) TextDialect() fulltext.Dialect {
	if string(m.Shards.Charter.Current().Section(textQuery)) == byWhole {
		return fulltext.WholeText
	}
	return fulltext.Lucene
}

func getTextQuery(ctx context.Context, m *Member) (string, error) {
	_, err := m.Shards.Charter.CatchUp(ctx)
	if m.TextDialect() == fulltext.WholeText {
		return byWhole, err
	}
	return byWords, err
}

func setTextQuery(ctx context.Context, m *Member, value string) error {
	if err := checkEither(textQuery, value, byWords, byWhole); err != nil {
		return err
	}
	return m.Shards.Charter.Agree(ctx, textQuery, func([]byte) ([]byte, error) { return []byte(value), nil })
}
