package results

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds what reading triple terms takes.

var errTooDeep = fmt.Errorf("triple terms are nested more than %d deep", lexical.MaxTripleDepth)

// tripleCells are the parts of a triple term.
type tripleCells struct{ Subject, Predicate, Object *cell }

func (c *collector) tripleTerm(found *tripleCells) (rdf.Term, error) {
	if found == nil || found.Subject == nil || found.Predicate == nil || found.Object == nil {
		return "", errors.New("a triple term needs a subject, a predicate and an object")
	}
	var parts [3]rdf.Term
	for i, part := range [...]*cell{found.Subject, found.Predicate, found.Object} {
		var err error
		parts[i], err = c.term(*part)
		if err != nil {
			return "", err
		}
		if kind := parts[i].Kind(); i < 2 && kind != rdf.KindIRI && kind != rdf.KindBlank {
			return "", fmt.Errorf("%.120s can only be the object of a triple term", parts[i])
		}
	}
	return validated(rdf.TripleTerm(parts[0], parts[1], parts[2]))
}

// jsonCell is a cell whose value may be a string or an object.
type jsonCell struct {
	cell
	Value json.RawMessage `json:"value"`
}

// decode takes the number of triple terms around the cell.
func (j *jsonCell) decode(depth int) (*cell, error) {
	switch {
	case j == nil:
		return nil, nil
	case j.Value == nil:
		return &j.cell, nil
	case j.Type != "triple":
		return &j.cell, json.Unmarshal(j.Value, &j.cell.Value)
	case depth == lexical.MaxTripleDepth:
		return nil, errTooDeep
	}
	var parts struct{ Subject, Predicate, Object *jsonCell }
	if err := json.Unmarshal(j.Value, &parts); err != nil {
		return nil, err
	}
	j.Value = nil
	subject, subjectErr := parts.Subject.decode(depth + 1)
	predicate, predicateErr := parts.Predicate.decode(depth + 1)
	object, objectErr := parts.Object.decode(depth + 1)
	j.triple = &tripleCells{subject, predicate, object}
	return &j.cell, errors.Join(subjectErr, predicateErr, objectErr)
}

// parseTSVTriple reads a triple term, which lies inside so many others.
func parseTSVTriple(field string, depth int) (found cell, ok bool) {
	inside, closed := strings.CutSuffix(strings.TrimPrefix(field, "<<("), ")>>")
	subject, rest, _ := strings.Cut(strings.TrimLeft(inside, " "), " ")
	predicate, object, _ := strings.Cut(strings.TrimLeft(rest, " "), " ")
	if !closed || depth == lexical.MaxTripleDepth {
		return cell{}, false
	}
	var parts [3]cell
	for i, part := range [...]string{subject, predicate, strings.Trim(object, " ")} {
		if part == "" {
			return cell{}, false
		}
		parts[i], ok = parseTSVField(part, depth+1)
		if !ok {
			return cell{}, false
		}
	}
	return cell{Type: "triple", triple: &tripleCells{&parts[0], &parts[1], &parts[2]}}, true
}
