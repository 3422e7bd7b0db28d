package shacl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/memory"
)

var errEnough = errors.New("enough results")

// reporter gathers a report.
type reporter struct {
	report *Report
	limit  int
	held   memory.Holding
}

func (s *Shapes) newReporter(options Options) *reporter {
	return &reporter{
		report: &Report{names: s.names, Warnings: slices.Clone(s.warnings)},
		limit:  cmp.Or(options.Limit, DefaultLimit), held: memory.Holding{Account: options.Account},
	}
}

// add returns errEnough once there are more results than the limit.
func (o *reporter) add(ctx context.Context, f finding) error {
	result := f.result()
	for range f.times {
		if len(o.report.Results) == o.limit {
			return errEnough
		}
		if err := o.held.Grow(ctx, f.bytes()); err != nil {
			return err
		}
		o.report.Results = append(o.report.Results, result)
	}
	return nil
}

// finish returns the report of a run that has ended with err.
func (o *reporter) finish(r *run, err error) (*Report, error) {
	o.report.CutShort = errors.Is(err, errEnough)
	if err != nil && !o.report.CutShort {
		o.held.Release()
		if held := len(o.report.Results); held > 0 && errors.Is(err, memory.ErrExhausted) {
			err = fmt.Errorf("with %s in the report, which a lower limit would stop at: %w", counted(held, "result"), err)
		}
		return nil, err
	}
	o.report.Warnings = append(o.report.Warnings, r.warnings.List()...)
	if o.report.CutShort {
		o.report.Warnings = append(o.report.Warnings, o.report.shortfall())
	}
	slices.SortStableFunc(o.report.Results, compareResults)
	return o.report, nil
}
