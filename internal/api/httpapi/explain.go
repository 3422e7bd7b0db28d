package httpapi

import (
	"io"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
)

// explainMode says where a plan goes.
type explainMode int

const (
	explainNot explainMode = iota
	explainInstead
	explainAfter
)

func (x *exchange) explainMode() (explainMode, error) {
	if x.params.Get("explain") == "append" {
		return explainAfter, nil
	}
	if wanted, err := x.flag("explain"); err != nil || !wanted {
		return explainNot, err
	}
	return explainInstead, nil
}

// sendAnswer sends what answer writes, the plan, or both, as the mode says.
func (x *exchange) sendAnswer(mode explainMode, mediaType string, answer func(io.Writer) error, plan func() string) error {
	if mode == explainInstead {
		if err := answer(io.Discard); err != nil {
			return err
		}
		return x.sendText(x.noteUncounted(plan()))
	}
	x.setType(mediaType)
	if err := answer(x); err != nil || mode == explainNot {
		return err
	}
	_, err := x.Write(closingRecord(api.Closing{Explain: x.noteUncounted(plan()), Warnings: x.allWarnings()}))
	return err
}

// noteUncounted says why a plan shows no reads to a caller from whom graphs are hidden.
func (x *exchange) noteUncounted(plan string) string {
	if x.caller.Read.IsAll() {
		return plan
	}
	return strings.TrimRight(plan, "\n") + "\nround trips and entries are not counted, since they could tell of hidden graphs\n"
}
