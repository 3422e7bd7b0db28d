package store

import (
	"fmt"
	"strconv"
	"strings"
)

// fileKind is how Pebble spells the names of one kind of numbered file.
type fileKind struct{ prefix, suffix string }

var (
	logFiles      = fileKind{suffix: ".log"}
	tableFiles    = fileKind{suffix: ".sst"}
	manifestFiles = fileKind{prefix: "MANIFEST-"}
	optionsFiles  = fileKind{prefix: "OPTIONS-"}
)

func (k fileKind) name(number uint64) string {
	return fmt.Sprintf("%s%06d%s", k.prefix, number, k.suffix)
}

func (k fileKind) number(name string) (number uint64, ok bool) {
	name, starts := strings.CutPrefix(name, k.prefix)
	name, ends := strings.CutSuffix(name, k.suffix)
	if !starts || !ends {
		return 0, false
	}
	number, err := strconv.ParseUint(name, 10, 64)
	return number, err == nil
}
