package expr

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unsafe"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// AccumulatorSize is about the most bytes that an Accumulator holds before its first row.
const AccumulatorSize = 96

// Accumulator computes one aggregate for one group.
//
// COUNT, MIN, MAX and SAMPLE pass over rows where their argument is unbound or
// an error; such a row makes SUM, AVG and GROUP_CONCAT an error.
type Accumulator interface {
	// Add takes a row, of which it keeps only copies, and returns by how many
	// bytes the accumulator grew. That can be negative.
	Add(row []rdf.Term) (grew int)
	// Result returns the aggregate of the rows so far, or "" for an error.
	Result() rdf.Term
}

// CompileAggregate returns the function that starts a's accumulator for a new
// group. visible lists the slots by which COUNT(DISTINCT *) tells rows apart.
func (e *Env) CompileAggregate(a *syntax.Aggregate, scope Scope, visible []int) (func() Accumulator, error) {
	if a.Arg == nil {
		if a.Distinct {
			keys := &rowKeys{slots: visible}
			return func() Accumulator { return &distinctCount{key: keys.of} }, nil
		}
		return e.startCount(nil, scope), nil
	}
	if a.Name == "COUNT" {
		return e.compileCount(a, scope)
	}
	arg, err := e.compile(a.Arg, scope)
	if err != nil {
		return nil, err
	}
	start, err := e.CompileFold(a)
	if err != nil {
		return nil, err
	}
	return func() Accumulator {
		return &folding{arg: arg.eval, weight: scope.Weight, Fold: start(), distinct: a.Distinct}
	}, nil
}

// compileCount works on terms, so that counting a variable parses nothing.
func (e *Env) compileCount(a *syntax.Aggregate, scope Scope) (func() Accumulator, error) {
	arg, err := e.Compile(a.Arg, scope)
	if err != nil {
		return nil, err
	}
	if a.Distinct {
		return func() Accumulator { return &distinctCount{key: arg} }, nil
	}
	return e.startCount(arg, scope), nil
}

// ErrCountLimit means that there are more solutions than 63 bits can count.
var ErrCountLimit = fmt.Errorf("%w: a count has passed %d", ErrLimit, int64(math.MaxInt64))

func (e *Env) count(n *int64, more int64) {
	*n += more
	if *n < 0 {
		e.fail(ErrCountLimit)
	}
}

// counting is what the groups of one COUNT share.
type counting struct {
	env    *Env
	arg    func([]rdf.Term) rdf.Term // nil counts every row
	weight func([]rdf.Term) int64
}

func (e *Env) startCount(arg func([]rdf.Term) rdf.Term, scope Scope) func() Accumulator {
	shared := &counting{env: e, arg: arg, weight: scope.Weight}
	return func() Accumulator { return &count{counting: shared} }
}

type count struct {
	*counting
	n int64
}

func (c *count) Add(row []rdf.Term) int {
	switch {
	case c.arg != nil && c.arg(row) == "":
	case c.weight == nil:
		c.n++
	default:
		c.env.count(&c.n, c.weight(row))
	}
	return 0
}

func (c *count) Result() rdf.Term { return xsd.NewInteger(c.n).Term() }

type termSet map[rdf.Term]struct{}

// add returns the bytes that t took up, which are 0 if it was there already.
func (s *termSet) add(t rdf.Term) (grew int) {
	const mapSize, entrySize = 192, 40
	if _, seen := (*s)[t]; seen {
		return 0
	}
	if *s == nil {
		*s, grew = termSet{}, mapSize
	}
	(*s)[clone(t)] = struct{}{}
	return grew + entrySize + len(t)
}

// clone frees a term from the batch that it was cut from.
func clone(t rdf.Term) rdf.Term { return rdf.Term(strings.Clone(string(t))) }

type distinctCount struct {
	key  func([]rdf.Term) rdf.Term
	seen termSet
}

func (d *distinctCount) Add(row []rdf.Term) int {
	if key := d.key(row); key != "" {
		return d.seen.add(key)
	}
	return 0
}

func (d *distinctCount) Result() rdf.Term { return xsd.NewInteger(int64(len(d.seen))).Term() }

// rowKeys spells whole rows as strings that are never empty.
type rowKeys struct {
	slots []int
	buf   []byte
}

func (r *rowKeys) of(row []rdf.Term) rdf.Term {
	r.buf = append(r.buf[:0], '*')
	for _, slot := range r.slots {
		r.buf = append(append(strconv.AppendInt(r.buf, int64(len(row[slot])), 10), ':'), row[slot]...)
	}
	return rdf.Term(r.buf)
}

// Fold is SUM, AVG, MIN, MAX, SAMPLE or GROUP_CONCAT for one group, without DISTINCT.
type Fold interface {
	// add takes nil for an error.
	add(v *value, times int64) (grew int)
	// Result is as for an Accumulator.
	Result() rdf.Term
}

// CompileFold returns the function that starts a's fold for a new group. The caller evaluates the argument.
func (e *Env) CompileFold(a *syntax.Aggregate) (start func() Fold, err error) {
	switch a.Name {
	case "SUM", "AVG":
		average := a.Name == "AVG"
		start = func() Fold { return &sum{env: e, total: xsd.NewInteger(0), average: average} }
	case "MIN":
		start = func() Fold { return &choice{better: -1} }
	case "MAX":
		start = func() Fold { return &choice{better: 1} }
	case "SAMPLE":
		start = func() Fold { return new(choice) }
	case "GROUP_CONCAT":
		start = func() Fold { return &joined{env: e, separator: a.Separator} }
	default:
		return nil, fmt.Errorf("the aggregate %s is %w", a.Name, ErrUnsupported)
	}
	return start, nil
}

// Operand is a term that is parsed once, to be added to any number of folds. The zero value is unbound.
type Operand struct {
	parsed  value
	isBound bool
}

// Load makes the operand that of a term.
func (o *Operand) Load(term rdf.Term) { o.isBound = o.parsed.load(term) != nil }

// AddTo adds the term so many times, and returns by how many bytes the fold grew. GROUP_CONCAT adds it once.
func (o *Operand) AddTo(f Fold, times int64) (grew int) {
	if !o.isBound {
		return f.add(nil, times)
	}
	return f.add(&o.parsed, times)
}

type folding struct {
	Fold
	arg      evaluator
	weight   func([]rdf.Term) int64
	seen     termSet
	distinct bool
}

func (f *folding) Add(row []rdf.Term) (grew int) {
	v := f.arg(row)
	if f.distinct && v != nil {
		grew = f.seen.add(v.asTerm())
		if grew == 0 {
			return 0
		}
	}
	times := int64(1)
	if f.weight != nil && !f.distinct {
		times = f.weight(row)
	}
	return grew + f.add(v, times)
}

type sum struct {
	env   *Env
	total xsd.Number
	// periods takes the place of total if the first value is a duration.
	periods         *xsd.PeriodSum
	n               int64
	average, failed bool
}

func (s *sum) add(v *value, times int64) (grew int) {
	if s.n == 0 && !s.failed && v.is(kindPeriod) {
		s.periods, grew = new(xsd.PeriodSum), int(unsafe.Sizeof(*s.periods))
	}
	switch {
	case s.failed:
	case s.periods != nil && v.is(kindPeriod):
		s.periods.Add(v.period, times)
	case s.periods == nil && v.is(kindNumber):
		total, ok := v.number, true
		if times > 1 {
			total, ok = total.Mul(xsd.NewInteger(times))
		}
		if ok {
			total, ok = s.total.Add(total)
		}
		grew = total.Size() - s.total.Size()
		s.total, s.failed = total, !ok
	default:
		s.failed = true
	}
	if !s.failed {
		s.env.count(&s.n, times)
	}
	return grew
}

func (s *sum) Result() rdf.Term {
	var total, count, mean value
	result := total.setNumber(s.total, !s.failed)
	if result != nil && s.periods != nil {
		result = total.setPeriod(s.periods.Period())
	}
	if result != nil && s.average && s.n > 0 {
		result = divide(&mean, result, count.setInteger(s.n))
	}
	return result.asTerm()
}

// choice keeps the term that compares as better with all others, or with better 0 the first.
type choice struct {
	best   Key
	better int
}

func (c *choice) add(v *value, _ int64) (grew int) {
	if v == nil || c.better == 0 && c.best.term != "" {
		return 0
	}
	if key := v.key(); c.best.term == "" || key.Compare(c.best) == c.better {
		grew = len(key.term) - len(c.best.term)
		key.term = clone(key.term)
		c.best = key
	}
	return grew
}

func (c *choice) Result() rdf.Term { return c.best.term }

type joined struct {
	env             *Env
	separator       string
	text            []byte
	started, failed bool
}

func (j *joined) add(v *value, _ int64) (grew int) {
	j.failed = j.failed || v == nil || !v.hasText()
	if j.failed {
		return 0
	}
	separator, text, before := "", v.lexical(), cap(j.text)
	if j.started {
		separator = j.separator
	}
	j.failed = !j.env.allows("GROUP_CONCAT", len(j.text)+len(separator)+len(text))
	if j.failed {
		return 0
	}
	j.text, j.started = append(append(j.text, separator...), text...), true
	return cap(j.text) - before
}

func (j *joined) Result() rdf.Term {
	if j.failed {
		return ""
	}
	return rdf.Literal(string(j.text))
}
