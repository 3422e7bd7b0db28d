package jsonld

import (
	"cmp"
	"fmt"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/iri"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	rdfNS = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"

	rdfType      rdf.Term = "<" + rdfNS + "type>"
	rdfFirst     rdf.Term = "<" + rdfNS + "first>"
	rdfRest      rdf.Term = "<" + rdfNS + "rest>"
	rdfNil       rdf.Term = "<" + rdfNS + "nil>"
	rdfJSON      rdf.Term = "<" + rdfNS + "JSON>"
	rdfValue     rdf.Term = "<" + rdfNS + "value>"
	rdfLanguage  rdf.Term = "<" + rdfNS + "language>"
	rdfDirection rdf.Term = "<" + rdfNS + "direction>"
)

// smallQuadBytes is a size at which no term can be over its limit.
const smallQuadBytes = 16 << 10

// node is a valid term, or the reason why there is none. A flaw spoils exactly the triples that use it.
type node struct {
	term rdf.Term
	flaw *Error
}

func (n node) exists() bool { return n.term != "" || n.flaw != nil }

// add passes on a triple in the graph of a place.
func (r *reader) add(at *place, subject, predicate, object node) error {
	if at.muted {
		return nil
	}
	if flaw := cmp.Or(subject.flaw, predicate.flaw, object.flaw, at.graph.flaw); flaw != nil {
		if !flaw.ignorable {
			return r.sink.Skip(flaw)
		}
		r.keepNotice(flaw)
		return nil
	}
	q := rdf.Quad{S: subject.term, P: predicate.term, O: object.term, G: at.graph.term}
	if len(q.S)+len(q.P)+len(q.O)+len(q.G) > smallQuadBytes {
		if err := q.Validate(); err != nil {
			return r.sink.Skip(r.current.errorf("%v", err))
		}
	}
	return r.sink.Add(q)
}

// fresh takes no number for a node that will not be stored.
func (r *reader) fresh(at *place) node {
	if at.muted {
		return node{term: rdfNil}
	}
	return node{term: r.sink.Fresh()}
}

// resource returns the IRI or blank node that a string names.
func (r *reader) resource(active *scope, name value, relative relativeTo) node {
	written := name.text()
	return r.named(name, written, active.expand(written, relative))
}

func (r *reader) named(at value, written, expanded string) node {
	switch {
	case isBlank(expanded):
		return node{term: r.sink.Labelled(expanded[len("_:"):])}
	case iri.IsAbsolute(expanded):
		return checked(at, rdf.IRI(expanded))
	case isKeyword(expanded) || expanded == "" && written != "":
		return ignored(at, whyNoIRI(written, expanded))
	}
	return node{flaw: at.errorf("%s", whyNoIRI(written, expanded))}
}

// ignored returns a node whose triples the specification leaves out, though the document is sound.
func ignored(at value, cause string) node {
	flaw := at.errorf("%s; its triples are ignored", cause)
	flaw.ignorable = true
	return node{flaw: flaw}
}

func whyNoIRI(written, expanded string) string {
	switch {
	case isKeyword(expanded):
		return fmt.Sprintf("the keyword %s stands where an IRI must", expanded)
	case looksLikeKeyword(written):
		return fmt.Sprintf("%.120q looks like a keyword, and so is not an IRI", written)
	case expanded == "" && written != "":
		return fmt.Sprintf("%.120q is not an IRI: the context defines it as null", written)
	}
	return fmt.Sprintf("%.120q is a relative IRI, and no base IRI is set", written)
}

// checked returns the node for a term that may be malformed.
func checked(at value, t rdf.Term) node {
	err := t.Validate()
	switch {
	case err == nil:
		return node{term: t}
	case !utf8.ValidString(string(t)):
		return node{flaw: at.errorf(`the string has a \u escape that is half of a UTF-16 pair`)}
	case t.Kind() == rdf.KindLiteral:
		return node{flaw: at.errorf("%.120s %v", t, err)}
	}
	return node{flaw: at.errorf("%.120q %v", t.Value(), err)}
}
