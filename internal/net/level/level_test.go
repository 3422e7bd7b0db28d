package level

import (
	"os"
	"strings"
	"testing"
)

func TestWhoIsAdmitted(t *testing.T) {
	for _, c := range []struct {
		speaks, judge Range
		swarm         Level
		holdsShards   bool
		refusal       string
	}{
		{Range{1, 1}, Range{1, 2}, 1, true, ""},
		{Range{1, 3}, Range{1, 2}, 2, true, ""},
		{Range{1, 1}, Range{1, 2}, 2, false, ""},
		{Range{1, 1}, Range{1, 2}, 2, true, "must speak level 2; upgrade triplemesh"},
		{Range{1, 1}, Range{2, 3}, 2, false, "nothing below level 2; upgrade triplemesh"},
		{Range{2, 3}, Range{1, 2}, 1, false, "run a release that speaks both level 1 and level 2"},
	} {
		err := c.speaks.Admit(c.swarm, c.holdsShards, c.judge)
		if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%+v: got %v", c, err)
		}
		if err != nil && SaysTooOld(err.Error()) != (c.speaks.Highest < c.swarm) {
			t.Errorf("SaysTooOld is wrong about %q", err)
		}
	}
}

func TestEachFeatureIsSpokenAndDescribed(t *testing.T) {
	page, err := os.ReadFile("../../../docs/upgrading.md")
	if err != nil {
		t.Fatal(err)
	}
	named := map[string]bool{}
	for _, f := range Features {
		if f.Level <= First || f.Level > Spoken.Highest || named[f.Name] || !strings.Contains(string(page), "`"+f.Name+"`") {
			t.Errorf("%s needs a level within %v, a name of its own, and a row in docs/upgrading.md", f.Name, Spoken)
		}
		named[f.Name] = true
	}
}
