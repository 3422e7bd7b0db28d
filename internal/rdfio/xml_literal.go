package rdfio

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"maps"
	"slices"
)

// literalContent reads to the end of the open element, and returns what it
// holds as exclusive canonical XML with comments: the text of an rdf:XMLLiteral.
func (s *xmlScanner) literalContent() (string, error) {
	var text []byte
	// declared holds, for each level, the namespaces that the text has declared so far.
	declared := []map[string]string{{"xml": xmlNS}}
	for len(text) <= maxTokenBytes {
		token, err := s.next()
		if err != nil {
			return "", err
		}
		switch t := token.(type) {
		case xml.StartElement:
			var inScope map[string]string
			if text, inScope, err = s.appendStartTag(text, t, declared[len(declared)-1]); err != nil {
				return "", err
			}
			declared = append(declared, inScope)
		case xml.EndElement:
			if declared = declared[:len(declared)-1]; len(declared) == 0 {
				return string(text), nil
			}
			text = fmt.Appendf(text, "</%s>", qualifiedName(t.Name))
		case xml.CharData:
			text = append(text, xmlTextEscaper.Replace(string(t))...)
		case xml.Comment:
			text = fmt.Appendf(text, "<!--%s-->", []byte(t))
		case xml.ProcInst:
			if text = append(text, "<?"+t.Target...); len(t.Inst) > 0 {
				text = append(append(text, ' '), t.Inst...)
			}
			text = append(text, "?>"...)
		}
	}
	return "", s.fail("the XML literal is over the limit of %d MiB", maxTokenBytes>>20)
}

// appendStartTag declares the namespaces that the tag uses and outer does not
// have, and returns those declared for its content.
func (s *xmlScanner) appendStartTag(text []byte, element xml.StartElement, outer map[string]string) ([]byte, map[string]string, error) {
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
	inner, shared := outer, true
	for _, prefix := range used {
		name := s.namespace(prefix)
		if name == "" && prefix != "" {
			return nil, nil, s.in.errorHere("the prefix %.60q is not declared", prefix+":")
		}
		if inner[prefix] == name {
			continue
		}
		if shared {
			inner, shared = maps.Clone(outer), false
		}
		if inner[prefix] = name; prefix == "" {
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
	return append(text, '>'), inner, nil
}

// attributeNamespace differs from namespace in that no default applies.
func (s *xmlScanner) attributeNamespace(attribute xml.Name) string {
	if attribute.Space == "" {
		return ""
	}
	return s.namespace(attribute.Space)
}
