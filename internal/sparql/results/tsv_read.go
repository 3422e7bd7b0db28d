package results

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
)

func readTSV(c *collector, document []byte) error {
	text := string(document)
	if !strings.HasSuffix(text, "\n") {
		return errors.New("the last line does not end, so the document may be cut short")
	}
	header, body, _ := strings.Cut(text, "\n")
	header = strings.TrimSuffix(header, "\r")
	if body == "" && bareType(header) == xsd.Boolean {
		c.IsBoolean, c.Boolean = true, header == "true"
		return nil
	}
	for field := range strings.FieldsSeq(header) {
		if field[0] != '?' && field[0] != '$' {
			return fmt.Errorf("the header has %.60q in place of a variable", field)
		}
		if err := c.declare(strings.Clone(field[1:])); err != nil {
			return err
		}
	}
	for line := range strings.Lines(body) {
		if err := readTSVRow(c, strings.TrimRight(line, "\r\n")); err != nil {
			return err
		}
	}
	return nil
}

func readTSVRow(c *collector, line string) error {
	if err := c.startRow(); err != nil || line == "" && len(c.Vars) == 0 {
		return err
	}
	if fields := strings.Count(line, "\t") + 1; fields != len(c.Vars) {
		return fmt.Errorf("row %d has %d fields, but the header has %d", len(c.Rows), fields, len(c.Vars))
	}
	for i, field := range strings.Split(line, "\t") {
		if field == "" {
			continue
		}
		found, ok := parseTSVField(field, 0)
		if !ok {
			return fmt.Errorf("row %d, ?%s: %.60q is not a term", len(c.Rows), c.Vars[i], field)
		}
		if err := c.bind(c.Vars[i], found); err != nil {
			return err
		}
	}
	return nil
}

// parseTSVField reads a term, which lies inside so many triple terms.
func parseTSVField(field string, depth int) (found cell, ok bool) {
	if strings.HasPrefix(field, "<<(") {
		return parseTSVTriple(field, depth)
	}
	switch field[0] {
	case '<':
		found.Type = "uri"
		found.Value, ok = unbracket(field)
		return found, ok
	case '_':
		found.Type = "bnode"
		found.Value, ok = strings.CutPrefix(field, "_:")
		return found, ok
	case '"', '\'':
		text, tail, ok := unescapeUntil(field[1:], field[0])
		found = cell{Type: "literal", Value: text}
		if tag, tagged := strings.CutPrefix(tail, "@"); tagged {
			found.Lang, found.Direction = lexical.CutDirection(tag)
			return found, found.Lang != "" && !strings.HasSuffix(tag, lexical.DirectionMark)
		}
		if datatype, typed := strings.CutPrefix(tail, "^^"); typed {
			found.Datatype, ok = unbracket(datatype)
			return found, ok
		}
		return found, ok && tail == ""
	default:
		typ := bareType(field)
		return cell{Type: "literal", Value: field, Datatype: typ.IRI().Value()}, typ != xsd.NotLiteral
	}
}

func unbracket(field string) (ref string, ok bool) {
	field, opened := strings.CutPrefix(field, "<")
	ref, tail, closed := unescapeUntil(field, '>')
	return ref, opened && closed && tail == ""
}

// unescapeUntil undoes Turtle's escapes up to a closing character.
func unescapeUntil(field string, closing byte) (text, tail string, ok bool) {
	var out strings.Builder
	for field != "" && field[0] != closing {
		if field[0] != '\\' || len(field) == 1 {
			out.WriteByte(field[0])
			field = field[1:]
		} else if i := strings.IndexByte(`tbnrf"'\`, field[1]); i >= 0 {
			out.WriteByte("\t\b\n\r\f\"'\\"[i])
			field = field[2:]
		} else if r, _, rest, err := strconv.UnquoteChar(field, 0); err == nil && field[1]|0x20 == 'u' {
			out.WriteRune(r)
			field = rest
		} else {
			return "", "", false
		}
	}
	if field == "" {
		return "", "", false
	}
	return out.String(), field[1:], true
}
