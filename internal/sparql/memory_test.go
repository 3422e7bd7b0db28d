package sparql_test

import (
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
)

func accountantOf(share int64) *memory.Accountant {
	return memory.New(new(run.System), memory.Limits{Share: share, Total: 2 * share})
}
