package rules

import "errors"

// Closure keeps some triples closed under the rules, in memory, as far as its limit allows.
type Closure struct {
	Set
	schema  *Schema
	program *Program
	limit   int
}

var errFull = errors.New("the closure is full")

// NewClosure returns an empty Closure that holds at most limit triples. It adds to the schema.
func NewClosure(schema *Schema, limit int) *Closure {
	return &Closure{schema: schema, program: &Program{}, limit: limit}
}

// Program returns the rules as the schema now stands.
func (c *Closure) Program() *Program { return c.program }

// Extend adds triples, and returns the conclusions that the Closure did not hold.
// Once it is full it ignores further triples and conclusions.
func (c *Closure) Extend(triples []Triple) (conclusions []Triple, err error) {
	done := len(c.triples)
	grown := c.take(triples) || c.program.Idle()
	given := len(c.triples)
	for done < len(c.triples) || grown {
		var found Set
		emit := func(t Triple) error {
			if !c.Has(t) && found.Add(t) && len(c.triples)+len(found.triples) >= c.limit {
				return errFull
			}
			return nil
		}
		err = c.program.Derive(c.triples[done:], &c.Set, emit)
		if err == nil && grown {
			err = c.recompile(emit)
		}
		done = len(c.triples)
		grown = c.take(found.triples)
		if errors.Is(err, errFull) {
			break
		} else if err != nil {
			return nil, err
		}
	}
	return c.triples[given:len(c.triples):len(c.triples)], nil
}

// take reports whether the schema has grown.
func (c *Closure) take(triples []Triple) (grown bool) {
	for _, t := range triples {
		if len(c.triples) < c.limit && c.Add(t) && c.schema.add(t) {
			grown = true
		}
	}
	return grown
}

// recompile runs the clauses that the schema has gained on all the triples.
func (c *Closure) recompile(emit func(Triple) error) error {
	program, err := c.schema.Compile()
	if err != nil {
		return err
	}
	gained := program.Since(c.program)
	c.program = program
	for _, fact := range gained.Facts() {
		if err := emit(fact); err != nil {
			return err
		}
	}
	return gained.Derive(c.triples, &c.Set, emit)
}
