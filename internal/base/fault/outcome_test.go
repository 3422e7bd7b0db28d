package fault

import (
	"errors"
	"fmt"
	"testing"
)

func TestTheOutermostVerdictGivesTheOutcome(t *testing.T) {
	refused := Refusal(ErrUnavailable)
	for _, c := range []struct {
		err  error
		want Outcome
	}{
		{nil, Done},
		{errors.New("nothing was written, says only the text"), Unknown},
		{fmt.Errorf("wrapped: %w", refused), Refused},
		{Abandonment(ErrNoRoom), Refused},
		// Delivering a committed write may make writes of its own, which may be refused.
		{Postponement(refused), Queued},
		{Unconfirmed(refused), Unknown},
	} {
		if got := OutcomeOf(c.err); got != c.want {
			t.Errorf("%v has the outcome %q, want %q", c.err, got, c.want)
		}
	}
	if twice := Abandonment(refused); twice.Error() != "nothing was written: "+ErrUnavailable.Error() || !errors.Is(twice, ErrUnavailable) {
		t.Errorf("a refusal that is wrapped again reads %q", twice)
	}
}
