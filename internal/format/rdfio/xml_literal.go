package rdfio

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"slices"
)

// literalContent reads to the end of the open element, and returns what it
// holds as exclusive canonical XML with comments: the text of an rdf:XMLLiteral.
func (s *xmlScanner) literalContent() (string, error) {
	var text []byte
	// declared holds the namespaces that the text has declared, and open the prefixes that each level bound.
	declared := newBindings()
	var open [][]string
	for len(text) <= maxTokenBytes {
		token, err := s.next()
		if err != nil {
			return "", err
		}
		switch t := token.(type) {
		case xml.StartElement:
			var bound []string
			text, bound, err = s.appendStartTag(text, t, declared)
			if err != nil {
				return "", err
			}
			open = append(open, bound)
		case xml.EndElement:
			if len(open) == 0 {
				return string(text), nil
			}
			declared.unbind(open[len(open)-1])
			open = open[:len(open)-1]
			text = fmt.Appendf(text, "</%s>", qualifiedName(t.Name))
		case xml.CharData:
			text = append(text, xmlTextEscaper.Replace(string(t))...)
		case xml.Comment:
			text = fmt.Appendf(text, "<!--%s-->", []byte(t))
		case xml.ProcInst:
			text = append(text, "<?"+t.Target...)
			if len(t.Inst) > 0 {
				text = append(append(text, ' '), t.Inst...)
			}
			text = append(text, "?>"...)
		}
	}
	return "", s.fail("the XML literal is over the limit of %d MiB", maxTokenBytes>>20)
}

// appendStartTag declares the namespaces that the tag uses and that are not declared
// yet, and returns their prefixes.
func (s *xmlScanner) appendStartTag(text []byte, element xml.StartElement, declared bindings) ([]byte, []string, error) {
	attributes := slices.DeleteFunc(element.Attr, func(a xml.Attr) bool {
		_, declares := declaredPrefix(a.Name)
		return declares
	})
	used := []string{element.Name.Space}
	for _, attribute := range attributes {
		if attribute.Name.Space != "" {
			used = append(used, attribute.Name.Space)
		}
	}
	slices.Sort(used)
	text = append(append(text, '<'), qualifiedName(element.Name)...)
	var bound []string
	for _, prefix := range used {
		name := s.namespace(prefix)
		if name == "" && prefix != "" {
			return nil, nil, s.in.errorHere("the prefix %.60q is not declared", prefix+":")
		}
		if declared.namespace(prefix) == name {
			continue
		}
		declared.bind(prefix, name)
		bound = append(bound, prefix)
		if prefix == "" {
			text = appendXMLAttribute(text, "xmlns", name)
		} else {
			text = appendXMLAttribute(text, "xmlns:"+prefix, name)
		}
	}
	slices.SortFunc(attributes, func(a, b xml.Attr) int {
		return cmp.Or(cmp.Compare(s.attributeNamespace(a.Name), s.attributeNamespace(b.Name)), cmp.Compare(a.Name.Local, b.Name.Local))
	})
	for _, attribute := range attributes {
		text = appendXMLAttribute(text, qualifiedName(attribute.Name), attribute.Value)
	}
	return append(text, '>'), bound, nil
}
