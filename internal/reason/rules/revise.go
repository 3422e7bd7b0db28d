package rules

import (
	"errors"
	"slices"
)

const (
	// MaxRevised bounds the changed triples that one revision should be given.
	MaxRevised = 1 << 15
	// maxRevisionWork bounds the quads that it reads and the matches that it finds.
	maxRevisionWork = 1 << 19
)

// ErrRunAnew means that a revision is given up, since computing the whole closure is the better way.
var ErrRunAnew = errors.New("too much has changed to revise the closure")

// Revision is what makes the inferred triples of a store right again.
type Revision struct {
	Put, Delete []Triple
	// Read counts the quads that it has taken to find out, and Derived the conclusions drawn.
	Read, Derived int
}

// reviser chains backwards to find what is gone, and then forwards to find what is new, a wave of triples at a time.
type reviser struct {
	*prover
	// doubted are the triples that may have lost a derivation, and gone those of them that have none left.
	doubted Set
	gone    map[Triple]bool
	// concluded are known to be the head of a rule whose premises hold.
	concluded Set
}

// Revise takes a store whose inferred triples were right in an earlier state. added lists the triples that have been
// asserted since, and changed those that have been deleted, or stored or removed as inferred. Either may list more.
//
// The inferred triples are right if they are those that some rule concludes from the closure, less the Shown ones.
func (g *Ground) Revise(store Store, added, changed []Triple) (Revision, error) {
	touched := slices.Concat(added, changed)
	if slices.ContainsFunc(touched, g.changesList) {
		return Revision{}, ErrRunAnew
	}
	r := &reviser{prover: g.newProver(store, maxRevisionWork, ErrRunAnew), gone: map[Triple]bool{}}
	if err := r.fetch(touched); err != nil {
		return Revision{}, err
	}
	// With these the memo has all of the earlier closure, so it finds every match that has been lost.
	for _, t := range touched {
		r.hold(t, 0)
	}
	if err := r.retract(changed); err != nil {
		return Revision{}, err
	}
	r.hidden = r.gone
	if err := r.extend(slices.DeleteFunc(touched, func(t Triple) bool { return r.gone[t] })); err != nil {
		return Revision{}, err
	}
	if err := r.confirm(); err != nil {
		return Revision{}, err
	}
	return r.result(added), nil
}

// consequences returns what follows in one step from one of some triples and the others, and fetches it.
func (r *reviser) consequences(triples []Triple) ([]Triple, error) {
	var heads Set
	err := matches(r.ground.byPremise, triples, r.memo, func(_ *partial, head Triple) error { heads.Add(head); return nil })
	if err != nil {
		return nil, err
	}
	return heads.triples, r.fetch(heads.triples)
}

// retract finds the triples that are gone. It goes on only from those, so a triple with another derivation ends the search.
func (r *reviser) retract(wave []Triple) error {
	for wave = slices.Clone(wave); len(wave) > 0; {
		lost, err := r.unprovable(slices.DeleteFunc(wave, func(t Triple) bool { return !r.doubted.Add(t) }))
		if err != nil {
			return err
		}
		for _, t := range lost {
			r.gone[t] = true
		}
		wave, err = r.consequences(lost)
		if err != nil {
			return err
		}
		wave = slices.DeleteFunc(wave, func(t Triple) bool { return r.standing(t)&Inferred == 0 })
	}
	return nil
}

// extend draws all that follows from some triples, semi-naively.
func (r *reviser) extend(wave []Triple) error {
	for len(wave) > 0 {
		heads, err := r.consequences(wave)
		if err != nil {
			return err
		}
		wave = nil
		for _, t := range heads {
			r.concluded.Add(t)
			if r.has(t) && !r.gone[t] {
				continue
			}
			if r.ground.changesList(t) {
				return ErrRunAnew
			}
			r.hold(t, 0)
			delete(r.gone, t)
			wave = append(wave, t)
		}
	}
	return nil
}

// confirm finds the doubted triples that are still concluded. One that is asserted has been proved without a rule.
func (r *reviser) confirm() error {
	var asserted []Triple
	for _, t := range r.doubted.triples {
		switch standing := r.standing(t); {
		case r.gone[t] || standing&Shown != 0 || r.concluded.Has(t):
		case standing&Asserted != 0:
			asserted = append(asserted, t)
		default:
			r.concluded.Add(t)
		}
	}
	for _, r.sampling = range []bool{true, false} {
		err := matches(r.ground.byHead, asserted, r.memo, func(_ *partial, head Triple) error { r.concluded.Add(head); return nil })
		if err != nil {
			return err
		}
		asserted = slices.DeleteFunc(asserted, r.concluded.Has)
	}
	return nil
}

func (r *reviser) result(added []Triple) Revision {
	revision := Revision{Read: r.read, Derived: len(r.concluded.triples)}
	var seen Set
	for _, t := range slices.Concat(r.doubted.triples, r.concluded.triples, added) {
		standing := r.standing(t)
		stored := standing&Inferred != 0
		wanted := standing&Shown == 0 && (r.concluded.Has(t) || stored && !r.doubted.Has(t))
		switch {
		case wanted == stored || !seen.Add(t):
		case wanted:
			revision.Put = append(revision.Put, t)
		default:
			revision.Delete = append(revision.Delete, t)
		}
	}
	return revision
}
