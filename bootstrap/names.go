package bootstrap

import (
	"cmp"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/net/member"
)

// rememberNames checks the node's name and site, and puts them in place of those that it had.
func (s *state) rememberNames(c Config) error {
	if err := member.CheckName(c.Name); err != nil {
		return fmt.Errorf("%w name: %w", ErrInvalid, err)
	}
	if err := member.CheckName(c.Site); err != nil {
		return fmt.Errorf("%w site: %w", ErrInvalid, err)
	}
	s.Name, s.Site = givenOr(c.Name, s.Name), givenOr(c.Site, s.Site)
	return nil
}

func givenOr(given, remembered string) string {
	if given == "none" {
		return ""
	}
	return cmp.Or(given, remembered)
}
