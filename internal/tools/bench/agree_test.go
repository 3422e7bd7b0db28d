package main

import (
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

func TestAnswersAreComparedByValueAsMultisets(t *testing.T) {
	typed := func(text, name string) rdf.Term {
		return rdf.TypedLiteral(text, rdf.IRI("http://www.w3.org/2001/XMLSchema#"+name))
	}
	column := func(terms []rdf.Term) (rows []valueRow) {
		for _, term := range terms {
			rows = append(rows, byValue([]rdf.Term{term}))
		}
		return rows
	}
	for _, c := range []struct {
		ours, theirs []rdf.Term
		agree        bool
	}{
		{[]rdf.Term{"<a:a>", "<a:b>"}, []rdf.Term{"<a:b>", "<a:a>"}, true},
		{[]rdf.Term{"<a:a>", "<a:a>", "<a:b>"}, []rdf.Term{"<a:a>", "<a:b>", "<a:b>"}, false},
		{[]rdf.Term{"<a:a>"}, nil, false},
		{[]rdf.Term{"_:x", `"a"@en-GB`}, []rdf.Term{"_:y", `"a"@en-gb`}, true},
		{[]rdf.Term{`"a"@en`}, []rdf.Term{`"a"`}, false},
		{[]rdf.Term{typed("41.50", "decimal"), typed("1.2345678", "float")}, []rdf.Term{typed("41.5", "double"), typed("1.23457", "float")}, true},
		{[]rdf.Term{typed("1.234", "float")}, []rdf.Term{typed("1.235", "float")}, false},
		{[]rdf.Term{typed("1069196", "integer")}, []rdf.Term{typed("1069195", "integer")}, false},
		{[]rdf.Term{typed("1", "integer")}, []rdf.Term{`"1"`}, false},
		{[]rdf.Term{typed("true", "boolean")}, []rdf.Term{typed("1", "integer")}, true},
		{[]rdf.Term{typed("2008-06-20T02:00:00+02:00", "dateTime")}, []rdf.Term{typed("2008-06-20T00:00:00Z", "dateTime")}, true},
		{[]rdf.Term{typed("2008-06-20", "date")}, []rdf.Term{typed("2008-06-21", "date")}, false},
	} {
		if differs := difference(column(c.ours), column(c.theirs)); (differs == "") != c.agree {
			t.Errorf("%v and %v: agreement should be %v; the difference is %q", c.ours, c.theirs, c.agree, differs)
		}
	}
}
