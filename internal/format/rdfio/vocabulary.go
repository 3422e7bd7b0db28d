package rdfio

import (
	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	rdfNS = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
	xsdNS = "http://www.w3.org/2001/XMLSchema#"

	rdfType  rdf.Term = "<" + rdfNS + "type>"
	rdfFirst rdf.Term = "<" + rdfNS + "first>"
	rdfRest  rdf.Term = "<" + rdfNS + "rest>"
	rdfNil   rdf.Term = "<" + rdfNS + "nil>"

	rdfStatement  rdf.Term = "<" + rdfNS + "Statement>"
	rdfSubject    rdf.Term = "<" + rdfNS + "subject>"
	rdfPredicate  rdf.Term = "<" + rdfNS + "predicate>"
	rdfObject     rdf.Term = "<" + rdfNS + "object>"
	rdfXMLLiteral rdf.Term = "<" + rdfNS + "XMLLiteral>"
	rdfJSON       rdf.Term = "<" + rdfNS + "JSON>"

	rdfLangString    = "<" + rdfNS + "langString>"
	rdfDirLangString = "<" + rdfNS + "dirLangString>"

	xsdString  rdf.Term = "<" + xsdNS + "string>"
	xsdBoolean rdf.Term = lexical.Boolean
)

// CommonPrefixes returns a new map from well-known prefixes, without their
// colon, to their namespaces.
func CommonPrefixes() map[string]string {
	return map[string]string{
		"rdf":     rdfNS,
		"xsd":     xsdNS,
		"rdfs":    "http://www.w3.org/2000/01/rdf-schema#",
		"owl":     "http://www.w3.org/2002/07/owl#",
		"skos":    "http://www.w3.org/2004/02/skos/core#",
		"prov":    "http://www.w3.org/ns/prov#",
		"dcat":    "http://www.w3.org/ns/dcat#",
		"org":     "http://www.w3.org/ns/org#",
		"sh":      "http://www.w3.org/ns/shacl#",
		"sosa":    "http://www.w3.org/ns/sosa/",
		"time":    "http://www.w3.org/2006/time#",
		"vcard":   "http://www.w3.org/2006/vcard/ns#",
		"geo":     "http://www.w3.org/2003/01/geo/wgs84_pos#",
		"dc":      "http://purl.org/dc/elements/1.1/",
		"dct":     "http://purl.org/dc/terms/",
		"dcterms": "http://purl.org/dc/terms/",
		"foaf":    "http://xmlns.com/foaf/0.1/",
		"void":    "http://rdfs.org/ns/void#",
		"schema":  "https://schema.org/",
		"dbo":     "http://dbpedia.org/ontology/",
		"dbr":     "http://dbpedia.org/resource/",
		"wd":      "http://www.wikidata.org/entity/",
		"wdt":     "http://www.wikidata.org/prop/direct/",
		"qudt":    "http://qudt.org/schema/qudt/",
		"fn":      "http://www.w3.org/2005/xpath-functions#",
		"math":    "http://www.w3.org/2005/xpath-functions/math#",
		"afn":     "http://jena.apache.org/ARQ/function#",
		"geof":    "http://www.opengis.net/def/function/geosparql/",
		"text":    "http://jena.apache.org/text#",
		"spatial": "http://jena.apache.org/spatial#",
		"bif":     "http://www.openlinksw.com/schemas/bif#",
		"uom":     "http://www.opengis.net/def/uom/OGC/1.0/",
		"unit":    "http://qudt.org/vocab/unit/",
	}
}
