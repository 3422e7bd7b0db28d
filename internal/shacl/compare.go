package shacl

import (
	"cmp"
	"math"
	"regexp"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

// relation is one of the operators <, <=, > and >=.
type relation struct {
	words string
	// least and most are the orders, among -1, 0 and 1, between which it holds.
	least, most int
}

var (
	less    = relation{"less than", -1, -1}
	atMost  = relation{"at most", -1, 0}
	atLeast = relation{"at least", 0, 1}
	greater = relation{"more than", 1, 1}
)

func (r relation) holds(order int) bool { return r.least <= order && order <= r.most }

// between does not hold for terms that cannot be compared.
func (r relation) between(a, b rdf.Term) bool {
	order, ok := compare(a, b)
	return ok && r.holds(cmp.Compare(order, 0))
}

// compare orders two literals by value. It is stricter than this project's SPARQL, which orders dates of
// any types and takes a missing time zone for UTC: the SHACL suite asks for XML Schema's partial order.
func compare(a, b rdf.Term) (order int, ok bool) {
	textA, typeA := xsd.Split(a)
	textB, typeB := xsd.Split(b)
	switch {
	case typeA.IsNumeric() && typeB.IsNumeric():
		return compareParsed(a, b, xsd.ParseNumber, xsd.Number.Compare)
	case typeA.IsDuration() && typeB.IsDuration():
		return compareParsed(a, b, xsd.ParsePeriod, xsd.Period.Compare)
	case typeA.IsMoment() && typeA == typeB, typeA.IsDateTime() && typeB.IsDateTime():
		return compareParsed(a, b, xsd.ParseMoment, compareMoments)
	case typeA == xsd.Boolean && typeB == xsd.Boolean:
		return compareParsed(a, b, parseBit, func(x, y int) (int, bool) { return x - y, true })
	}
	return cmp.Compare(textA, textB), typeA == xsd.String && typeB == xsd.String
}

func compareParsed[T any](a, b rdf.Term, parse func(string, xsd.Type) (T, bool), compare func(T, T) (int, bool)) (int, bool) {
	x, validA := parse(xsd.Split(a))
	y, validB := parse(xsd.Split(b))
	if !validA || !validB {
		return 0, false
	}
	return compare(x, y)
}

// compareMoments fails where the order depends on a time zone that one of them lacks.
func compareMoments(a, b xsd.Moment) (int, bool) {
	const widestZoneSeconds = 14 * 60 * 60
	return a.Compare(b), a.HasZone == b.HasZone || math.Abs(a.Unix()-b.Unix()) > widestZoneSeconds
}

func parseBit(text string, _ xsd.Type) (int, bool) {
	isTrue, ok := xsd.ParseBoolean(text)
	if isTrue {
		return 1, ok
	}
	return 0, ok
}

const xsdNamespace = "http://www.w3.org/2001/XMLSchema#"

// spellings has the texts of the datatypes that package xsd gives no values.
var spellings = map[rdf.Term]*regexp.Regexp{
	rdf.IRI(xsdNamespace + "hexBinary"):        regexp.MustCompile(`^([[:xdigit:]]{2})*$`),
	rdf.IRI(xsdNamespace + "base64Binary"):     regexp.MustCompile(`^\s*(([[:alnum:]+/]\s*){4})*(([[:alnum:]+/]\s*){2}([[:alnum:]+/=]\s*)=\s*)?$`),
	rdf.IRI(xsdNamespace + "language"):         regexp.MustCompile(`^[[:alpha:]]{1,8}(-[[:alnum:]]{1,8})*$`),
	rdf.IRI(xsdNamespace + "normalizedString"): regexp.MustCompile(`^[^\t\r\n]*$`),
	rdf.IRI(xsdNamespace + "token"):            regexp.MustCompile(`^([^ \t\r\n]+( [^ \t\r\n]+)*)?$`),
}

// isWellFormed fails for a number, a boolean, a time, a duration or a literal of spellings whose text is not one of its datatype.
func isWellFormed(t rdf.Term) bool {
	if spelling := spellings[t.Datatype()]; spelling != nil {
		return spelling.MatchString(t.Value())
	}
	ok := true
	switch text, typ := xsd.Split(t); {
	case typ.IsNumeric():
		_, ok = xsd.ParseNumber(text, typ)
	case typ.IsMoment():
		_, ok = xsd.ParseMoment(text, typ)
	case typ.IsDuration():
		_, ok = xsd.ParsePeriod(text, typ)
	case typ == xsd.Boolean:
		_, ok = xsd.ParseBoolean(text)
	}
	return ok
}
