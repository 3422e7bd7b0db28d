package eval

import (
	"slices"
	"unsafe"

	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

// minTopSlack is the fewest rows gathered beyond the top before the rest are dropped.
const minTopSlack = 64

// order sorts. If only the top rows are needed, it trims to those from time to
// time, and turns away the rows that come after the last of them.
type order struct {
	x          *Execution
	top        int64
	slots      []plan.Slot
	values     []func(Row) rdf.Term
	descending []bool
	out        *buffer

	// rows holds tuples of the sort's values, followed by the terms in slots.
	rows         *table
	tuple        []rdf.Term
	keys, cutoff []expr.Key
}

func (p *pipeline) newOrder(step *plan.Order, next operator) (operator, error) {
	o := &order{x: p.x, top: step.Top, slots: p.withTag(step.Keep), out: p.newBuffer(next)}
	for _, key := range step.Keys {
		value, err := p.x.env.Compile(key.Expr, p.scope())
		if err != nil {
			return nil, err
		}
		o.values, o.descending = append(o.values, value), append(o.descending, key.Descending)
	}
	o.rows = p.x.newTable(len(o.values) + len(o.slots))
	return o, nil
}

func (o *order) push(rows []Row, last bool) error {
	for _, row := range rows {
		if err := o.add(row); err != nil {
			return err
		}
	}
	if !last {
		return nil
	}
	sorted := o.rows
	defer sorted.release()
	ranking, err := o.rank()
	o.rows, o.cutoff = o.x.newTable(sorted.width), nil
	empty := make(Row, o.out.width)
	for i := 0; i < len(ranking) && err == nil; i++ {
		err = o.out.join(empty, o.slots, sorted.tuple(ranking[i])[len(o.values):])
	}
	if err != nil {
		return err
	}
	return o.out.end(true)
}

func (o *order) appendKeys(keys []expr.Key, tuple []rdf.Term) []expr.Key {
	for _, term := range tuple[:len(o.values)] {
		keys = append(keys, expr.KeyOf(term))
	}
	return keys
}

func (o *order) add(row Row) error {
	o.tuple = o.tuple[:0]
	for _, value := range o.values {
		o.tuple = append(o.tuple, value(row))
	}
	if err := o.x.afterExpressions(); err != nil {
		return err
	}
	if o.cutoff != nil {
		o.keys = o.appendKeys(o.keys[:0], o.tuple)
		if expr.CompareKeys(o.keys, o.cutoff, o.descending) >= 0 {
			return nil
		}
	}
	o.tuple = pick(o.tuple, row, o.slots)
	if err := o.rows.store(o.tuple); err != nil {
		return err
	}
	if o.top > 0 && int64(o.rows.count) >= o.top+max(o.top, minTopSlack) {
		return o.trim()
	}
	return nil
}

func (o *order) trim() error {
	ranking, err := o.rank()
	old := o.rows
	old.release()
	o.rows = o.x.newTable(old.width)
	for i := 0; i < len(ranking) && err == nil; i++ {
		err = o.rows.store(old.tuple(ranking[i]))
	}
	if err == nil {
		o.cutoff = o.appendKeys(o.cutoff[:0], o.rows.tuple(int32(o.rows.count-1)))
	}
	return err
}

// rank returns the numbers of the rows that are needed, in order. Ties keep the order they came in.
func (o *order) rank() ([]int32, error) {
	n := len(o.values)
	if err := o.rows.take(o.rows.count * (4 + n*int(unsafe.Sizeof(expr.Key{})))); err != nil {
		return nil, err
	}
	ranking, keys := make([]int32, o.rows.count), make([]expr.Key, 0, o.rows.count*n)
	var err error
	for i := 0; i < len(ranking) && err == nil; i++ {
		ranking[i], keys = int32(i), o.appendKeys(keys, o.rows.tuple(int32(i)))
		err = o.x.tick()
	}
	slices.SortFunc(ranking, func(a, b int32) int {
		if err != nil {
			// With all rows equal, the sort is soon over.
			return 0
		}
		err = o.x.tick()
		if order := expr.CompareKeys(keys[int(a)*n:][:n], keys[int(b)*n:][:n], o.descending); order != 0 {
			return order
		}
		return int(a - b)
	})
	if o.top > 0 && int64(len(ranking)) > o.top {
		ranking = ranking[:o.top]
	}
	return ranking, err
}
