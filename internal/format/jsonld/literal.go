package jsonld

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

// Direction says how the "@direction" of a string is stored. The zero value is DirectionInTag.
type Direction string

const (
	// DirectionInTag gives RDF 1.2's "text"@ar--rtl. That needs a language: a string without one stays plain.
	DirectionInTag Direction = "tag"
	// DirectionIgnored leaves it out, as JSON-LD 1.1 does by default.
	DirectionIgnored Direction = "ignore"
	// DirectionInDatatype and DirectionInNode are the values of JSON-LD 1.1's rdfDirection option.
	DirectionInDatatype Direction = "i18n-datatype"
	DirectionInNode     Direction = "compound-literal"
)

// ParseDirection takes the name of a Direction, or "".
func ParseDirection(name string) (Direction, error) {
	switch d := Direction(name); d {
	case "", DirectionInTag, DirectionIgnored, DirectionInDatatype, DirectionInNode:
		return d, nil
	}
	return "", fmt.Errorf("direction must be %s, %s, %s or %s, not %.60q", DirectionInTag, DirectionIgnored, DirectionInDatatype, DirectionInNode, name)
}

// languageOf returns what a term's strings have. The term may be nil.
func (s *scope) languageOf(t *term) (language, direction string) {
	language, direction = s.language, s.direction
	if t != nil && t.hasLanguage {
		language = t.language
	}
	if t != nil && t.hasDirection {
		direction = t.direction
	}
	return language, direction
}

// coerce is the specification's value expansion: it reads a string, number or boolean as a term says.
func (r *reader) coerce(active *scope, t *term, v value, at *place) (n node, isNode bool, err error) {
	datatype := ""
	if t != nil {
		datatype = t.datatype
	}
	switch {
	case datatype == "@id" && v.isString():
		return r.resource(active, v, toBase), true, nil
	case datatype == "@vocab" && v.isString():
		return r.resource(active, v, toVocabulary|toBase), true, nil
	case datatype == "@json":
		n, err = r.jsonLiteral(v)
	case datatype != "" && !isKeyword(datatype):
		n = typed(v, rdf.IRI(datatype))
	case v.isString():
		language, direction := active.languageOf(t)
		n, err = r.tagged(at, v, v, language, direction)
	default:
		n = typed(v, "")
	}
	return n, false, err
}

func (r *reader) valueObject(o *object, at *place) (node, error) {
	v := o.literal.value
	written, datatype := o.datatype()
	switch {
	case datatype == "@json":
		return r.jsonLiteral(v)
	case written.exists():
		n := r.named(written, written.text(), datatype)
		if n.flaw != nil {
			n.flaw.Cause = "invalid typed value: " + n.flaw.Cause
			return n, nil
		}
		return typed(v, n.term), nil
	case !v.isString():
		return typed(v, ""), nil
	}
	language, direction, languageAt := "", "", v
	if o.language.present() && o.language.isString() {
		language, languageAt = o.language.text(), o.language.value
	}
	if o.direction.present() && o.direction.isString() {
		direction = o.direction.text()
	}
	return r.tagged(at, v, languageAt, language, direction)
}

// tagged returns the term for a string. The language and the direction may be "".
func (r *reader) tagged(at *place, v, languageAt value, language, direction string) (node, error) {
	switch {
	case language != "" && !lexical.IsTag(language):
		return node{flaw: languageAt.errorf("%.60q is not a language tag such as en or en-GB", language)}, nil
	case direction == "" || r.Direction == DirectionIgnored:
	case r.Direction == DirectionInDatatype:
		return typed(v, rdf.IRI("https://www.w3.org/ns/i18n#"+strings.ToLower(language)+"_"+direction)), nil
	case r.Direction == DirectionInNode:
		return r.compoundLiteral(at, v, language, direction)
	case language != "":
		return checked(v, rdf.DirLangLiteral(v.text(), language, direction)), nil
	default:
		r.notice(v, "the direction of a string without a language is ignored; --direction i18n-datatype keeps it")
	}
	return checked(v, rdf.LangLiteral(v.text(), language)), nil
}

func (r *reader) compoundLiteral(at *place, v value, language, direction string) (node, error) {
	text := checked(v, rdf.Literal(v.text()))
	if text.flaw != nil || at.isFloating() {
		return text, nil
	}
	compound := r.fresh(at)
	err := r.add(at, compound, node{term: rdfValue}, text)
	if err == nil && language != "" {
		err = r.add(at, compound, node{term: rdfLanguage}, node{term: rdf.Literal(strings.ToLower(language))})
	}
	if err == nil {
		err = r.add(at, compound, node{term: rdfDirection}, node{term: rdf.Literal(direction)})
	}
	return compound, err
}

// typed returns the literal for a string, number or boolean. The last two need no datatype.
func typed(v value, datatype rdf.Term) node {
	var text string
	var implied rdf.Term
	switch {
	case v.isString():
		text = v.text()
	case v.isBool():
		text, implied = v.raw(), lexical.Boolean
	default:
		text, implied = numberLiteral(v.raw(), datatype)
	}
	if datatype == "" {
		return node{term: rdf.TypedLiteral(text, implied)}
	}
	return checked(v, rdf.TypedLiteral(text, datatype))
}

// numberLiteral spells a JSON number, and returns the datatype that it has if
// none is given. It follows JSON-LD except where that would damage the value:
// an integer keeps all its digits, and a decimal gets no exponent.
func numberLiteral(written string, datatype rdf.Term) (string, rdf.Term) {
	if datatype != lexical.Double && written != "-0" && !strings.ContainsAny(written, ".eE") {
		return written, lexical.Integer
	}
	number, err := strconv.ParseFloat(written, 64)
	switch {
	case datatype == lexical.Decimal && !strings.ContainsAny(written, "eE"):
		return written, lexical.Decimal
	case err != nil:
		return written, lexical.Double
	case datatype == lexical.Double:
	case number == 0:
		return "0", lexical.Integer
	case number == math.Trunc(number) && math.Abs(number) < 1e21:
		return strconv.FormatFloat(number, 'f', -1, 64), lexical.Integer
	}
	mantissa, exponent := scientific(number)
	if !strings.Contains(mantissa, ".") {
		mantissa += ".0"
	}
	return mantissa + "E" + strconv.Itoa(exponent), lexical.Double
}

// scientific returns the shortest digits that identify a finite number, and their exponent.
func scientific(number float64) (mantissa string, exponent int) {
	mantissa, power, _ := strings.Cut(strconv.FormatFloat(number, 'e', -1, 64), "e")
	exponent, _ = strconv.Atoi(power)
	return mantissa, exponent
}
