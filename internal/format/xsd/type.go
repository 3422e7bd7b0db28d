// Package xsd gives literals their values: numbers, booleans, times and
// durations, as XML Schema 1.1 defines them. Parsing is strict, so text with
// white space around it has no value.
package xsd

import (
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// Type is the datatype of a literal.
type Type uint8

// The datatypes. The numeric ones come in the order of promotion, followed by
// those derived from xsd:integer.
const (
	NotLiteral Type = iota
	Unknown
	LangString
	String
	Boolean
	Integer
	Decimal
	Float
	Double
	Long
	Int
	Short
	Byte
	UnsignedLong
	UnsignedInt
	UnsignedShort
	UnsignedByte
	PositiveInteger
	NonNegativeInteger
	NegativeInteger
	NonPositiveInteger
	DateTime
	DateTimeStamp
	Date
	GYearMonth
	GYear
	Time
	GMonthDay
	GMonth
	GDay
	Duration
	YearMonthDuration
	DayTimeDuration
	typeCount
)

const (
	namespace = "<http://www.w3.org/2001/XMLSchema#"
	// marker stands between a literal's text and its datatype's local name.
	marker = `"^^` + namespace
)

var localNames = [typeCount]string{
	String: "string", Boolean: "boolean", Integer: "integer", Decimal: "decimal", Float: "float", Double: "double",
	Long: "long", Int: "int", Short: "short", Byte: "byte",
	UnsignedLong: "unsignedLong", UnsignedInt: "unsignedInt", UnsignedShort: "unsignedShort", UnsignedByte: "unsignedByte",
	PositiveInteger: "positiveInteger", NonNegativeInteger: "nonNegativeInteger",
	NegativeInteger: "negativeInteger", NonPositiveInteger: "nonPositiveInteger",
	DateTime: "dateTime", DateTimeStamp: "dateTimeStamp", Date: "date", GYearMonth: "gYearMonth", GYear: "gYear", Time: "time",
	GMonthDay: "gMonthDay", GMonth: "gMonth", GDay: "gDay",
	Duration: "duration", YearMonthDuration: "yearMonthDuration", DayTimeDuration: "dayTimeDuration",
}

const longestLocalName = len("nonNegativeInteger")

var iris, typesByNameLength = func() (iris [typeCount]rdf.Term, byLength [longestLocalName + 1][]Type) {
	iris[LangString] = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#langString>"
	for t := String; t < typeCount; t++ {
		name := localNames[t]
		iris[t] = rdf.Term(namespace + name + ">")
		byLength[len(name)] = append(byLength[len(name)], t)
	}
	return iris, byLength
}()

func typeNamed(name string) Type {
	if len(name) <= longestLocalName {
		for _, t := range typesByNameLength[len(name)] {
			if localNames[t] == name {
				return t
			}
		}
	}
	return Unknown
}

// Split returns a literal's text and datatype, or NotLiteral for any other term.
func Split(t rdf.Term) (text string, typ Type) {
	if len(t) < 2 || t[0] != '"' {
		return "", NotLiteral
	}
	last := len(t) - 1
	if t[last] == '"' {
		return string(t[1:last]), String
	}
	if t[last] != '>' {
		return t.Value(), LangString
	}
	name := strings.LastIndexByte(string(t), '#') + 1
	if end := name - len(marker); end > 0 && t[end:name] == marker {
		typ = typeNamed(string(t[name:last]))
		if typ != Unknown {
			return string(t[1:end]), typ
		}
	}
	return t.Value(), Unknown
}

// IRI returns the datatype's name. NotLiteral and Unknown have none.
func (t Type) IRI() rdf.Term { return iris[t] }

// IsNumeric reports whether ParseNumber reads the type.
func (t Type) IsNumeric() bool { return Integer <= t && t <= NonPositiveInteger }

// IsMoment reports whether ParseMoment reads the type.
func (t Type) IsMoment() bool { return DateTime <= t && t <= GDay }

// HasYear holds for the types whose values lie on the timeline, and so compare with each other.
func (t Type) HasYear() bool { return DateTime <= t && t <= GYear }

// HasMonth reports whether the type's values have a month.
func (t Type) HasMonth() bool {
	return DateTime <= t && t <= GYearMonth || t == GMonthDay || t == GMonth
}

// HasDay reports whether the type's values have a day of the month.
func (t Type) HasDay() bool { return DateTime <= t && t <= Date || t == GMonthDay || t == GDay }

// HasClock reports whether the type's values have a time of day.
func (t Type) HasClock() bool { return t.IsDateTime() || t == Time }

// IsDateTime holds for dateTime and dateTimeStamp.
func (t Type) IsDateTime() bool { return t == DateTime || t == DateTimeStamp }

// IsDuration reports whether ParsePeriod reads the type.
func (t Type) IsDuration() bool { return Duration <= t && t <= DayTimeDuration }

// literal builds a term in one allocation.
func (t Type) literal(text []byte) rdf.Term {
	return rdf.Term(`"` + string(text) + `"^^` + string(iris[t]))
}

// The canonical booleans.
const (
	True  rdf.Term = `"true` + marker + "boolean>"
	False rdf.Term = `"false` + marker + "boolean>"
)

// ParseBoolean reads an xsd:boolean.
func ParseBoolean(text string) (value, ok bool) {
	value = text == "true" || text == "1"
	return value, value || text == "false" || text == "0"
}

// cutDigits splits text after its leading ASCII digits.
func cutDigits(text string) (digits, rest string) {
	n := 0
	for n < len(text) && text[n]-'0' <= 9 {
		n++
	}
	return text[:n], text[n:]
}

// appendDigits shifts decimal digits into n. The caller rules out overflow.
func appendDigits(n int64, digits string) int64 {
	for i := range len(digits) {
		n = n*10 + int64(digits[i]-'0')
	}
	return n
}
