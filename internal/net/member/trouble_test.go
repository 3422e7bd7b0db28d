package member

import (
	"strings"
	"testing"
)

func TestTroubleLastsUntilALinkOrAnotherFailure(t *testing.T) {
	f := newFixture(t, "a")
	f.check(f.Hear(beat("b", 1, 1)))
	f.want("news", f.SetTrouble("b", Descriptors, "no files"), true)
	f.want("news again", f.SetTrouble("b", Descriptors, "no files"), false)
	f.SetDown("b")
	f.want("trouble", f.Trouble("b"), "no files")
	f.SetTrouble("b", NoFault, "connection refused")
	f.want("trouble with a member that is gone", f.Trouble("b"), "")
	f.SetTrouble("b", Clock, "clock")
	f.SetLink("b", LinkDirect)
	f.want("trouble once linked", f.Trouble("b"), "")
	f.want("trouble with a stranger", f.Trouble("c"), "")
}

func TestTheClockOfTheFewerIsBlamed(t *testing.T) {
	f := newFixture(t, "a")
	f.check(f.Meet(readerBeat("r")))
	f.SetLink("r", LinkDirect)
	f.check(f.Hear(beat("b", 1, 1)))
	f.check(f.Hear(beat("c", 1, 1)))
	f.SetTrouble("b", Clock, "clock")
	f.want("one against one", f.Trouble("b"), "clock")
	f.SetTrouble("c", Clock, "clock")
	f.want("one against two", strings.HasSuffix(f.Trouble("b"), "likely this node's"), true)
	f.SetLink("c", LinkDirect)
	f.want("two against one", strings.HasSuffix(f.Trouble("b"), "likely that member's"), true)
}
