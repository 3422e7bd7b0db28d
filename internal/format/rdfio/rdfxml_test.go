package rdfio_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
)

func doctype(declarations string) string { return "<!DOCTYPE r:RDF [" + declarations + "]>" }

func TestRDFXML(t *testing.T) {
	for _, c := range []struct{ name, prolog, properties, want string }{
		{"entities", doctype(`<!-- it's > --><!ENTITY b '&a;x/&#233;&amp;'> <!ENTITY a "a:"> <!ENTITY a "no"> <!ENTITY e SYSTEM "unused">`),
			`<a:p r:resource="&b;y"/><a:p>&a;&lt;</a:p>`, `<a:x/é&y>, "a:<"`},
		{"version 1.1 after a blank line", "\n<?xml version='1.1'?>", "<a:p>x</a:p>", "'x'"},
		{"text in pieces", "", "<a:p>a<!-- b --><![CDATA[<c>]]>\r\nd&#13;</a:p>", `"a<c>\nd\r"`},
		{"attribute whitespace", "", "<a:p a:q='a\r\n\tb&#10;c'/>", `[ <a:q> "a  b\nc" ]`},
		{"space in an empty element", "", "<a:p r:resource='a:o'>\n</a:p>", "<a:o>"},
		{"label that Turtle cannot spell", "", "<a:p r:nodeID='x.'/><a:p r:nodeID='x.'/><a:p r:nodeID='x'/>", "[], []"},
		{"siblings in a literal", "", `<a:p r:parseType="Literal"><a:b/><a:b xml:lang="en"/></a:p>`,
			`'<a:b xmlns:a="a:"></a:b><a:b xmlns:a="a:" xml:lang="en"></a:b>'^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral>`},
		{"canonical literal", "", `<a:p r:parseType="Literal"><a:b z='"' a:y='1' xmlns:unused="u:"><a:c/><d xmlns="d:"><e xmlns=""/></d></a:b>&gt;<!--c--></a:p>`,
			`'<a:b xmlns:a="a:" z="&quot;" a:y="1"><a:c></a:c><d xmlns="d:"><e xmlns=""></e></d></a:b>&gt;<!--c-->'^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral>`},
	} {
		t.Run(c.name, func(t *testing.T) {
			requireGraph(t, mustParse(t, rdfXML(c.prolog, c.properties), rdfio.Options{}), "<a:s> <a:p> "+c.want+" .")
		})
	}
}

func TestMalformedXMLEndsEvenALenientParse(t *testing.T) {
	doubling := `<!ENTITY e0 "0123456789">`
	for i := range 40 {
		doubling += fmt.Sprintf(`<!ENTITY e%d "&e%d;&e%[2]d;">`, i+1, i)
	}
	large := doctype(`<!ENTITY e "` + strings.Repeat("x", 100_000) + `">`)
	whole := rdfXML("", "\n<a:p>x</a:p>")
	for _, c := range []struct{ text, want string }{
		{rdfXML("", "\n<a:p>x</a:q>"), "2:7: malformed XML: expected </a:p>, found </a:q>"},
		{rdfXML("", "\n<a:p>AT&T </a:p>"), `write "&" as &amp;`},
		{strings.TrimSuffix(whole, "</r:RDF>"), "the document ends before </r:RDF>"},
		{whole + whole, "a second root element"},
		{rdfXML("", strings.Repeat("<a:p r:parseType='Resource'>", 6000)), "nested more than 5000 deep"},
		{rdfXML(doctype(`<!ENTITY e SYSTEM "other.txt">`), "<a:p>&e;</a:p>"), "external entities are never read"},
		{rdfXML(doctype(`<!ENTITY e "<a:b/>">`), "<a:p>&e;</a:p>"), "holds markup"},
		{rdfXML(doctype(`<!ENTITY e "&f;"><!ENTITY f "&e;">`), ""), "refers to itself"},
		{rdfXML(doctype(`<!ATTLIST a:p xml:lang CDATA "en">`), ""), "default attribute values"},
		{rdfXML(doctype(doubling), ""), "the declared entities expand to more than the limit"},
		{rdfXML(large, "<a:p>"+strings.Repeat("&e;", 1000)+"</a:p>"), "entities expand to more than the limit"},
		{rdfXML(large, strings.Repeat("<a:p>&e;</a:p>", 1000)), "entities expand to more than the limit"},
	} {
		requireFault(t, c.text, rdfio.Options{Lenient: true}, c.want)
	}
}

func TestOtherXMLIsRefused(t *testing.T) {
	requireFault(t, "<?xml version='1.0'?>\n<catalog/>", rdfio.Options{}, `2:1: the element "catalog" has no namespace`)
	requireFault(t, "\n@prefix a: <a:> .", rdfio.Options{Format: rdfio.RDFXML}, "2:1: expected an element")
}
