package shacl

import (
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

const (
	namespace     = "http://www.w3.org/ns/shacl#"
	rdfNamespace  = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
	rdfsNamespace = "http://www.w3.org/2000/01/rdf-schema#"

	rdfType        rdf.Term = "<" + rdfNamespace + "type>"
	rdfFirst       rdf.Term = "<" + rdfNamespace + "first>"
	rdfRest        rdf.Term = "<" + rdfNamespace + "rest>"
	rdfNil         rdf.Term = "<" + rdfNamespace + "nil>"
	rdfsClass      rdf.Term = "<" + rdfsNamespace + "Class>"
	rdfsComment    rdf.Term = "<" + rdfsNamespace + "comment>"
	rdfsSubClassOf rdf.Term = "<" + rdfsNamespace + "subClassOf>"
	owlClass       rdf.Term = "<http://www.w3.org/2002/07/owl#Class>"
	owlImports     rdf.Term = "<http://www.w3.org/2002/07/owl#imports>"
)

// sh returns a term of the SHACL vocabulary.
func sh(name string) rdf.Term { return rdf.IRI(namespace + name) }

// shName returns the local name of a term of the SHACL vocabulary, or "" for any other.
func shName(t rdf.Term) string {
	if name, ok := strings.CutPrefix(string(t), "<"+namespace); ok {
		return strings.TrimSuffix(name, ">")
	}
	return ""
}

// componentOf returns the core component that is named after a parameter.
func componentOf(parameter string) rdf.Term {
	return sh(strings.ToUpper(parameter[:1]) + parameter[1:] + "ConstraintComponent")
}

// otherProperties are those that mean something here or nothing to validation, beside the keys of coreComponents.
var otherProperties = strings.Fields(`
	path inversePath alternativePath zeroOrMorePath oneOrMorePath zeroOrOnePath
	target targetNode targetClass targetSubjectsOf targetObjectsOf severity message deactivated
	flags ignoredProperties qualifiedValueShape qualifiedValueShapesDisjoint
	select ask prefixes declare prefix namespace parameter optional labelTemplate validator nodeValidator propertyValidator
	name description order group defaultValue shapesGraph suggestedShapesGraph
	conforms result focusNode resultPath value sourceShape sourceConstraint sourceConstraintComponent
	detail resultMessage resultSeverity shapesGraphWellFormed`)
