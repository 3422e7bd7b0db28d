package results

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/rdf"
)

// readJSON checks the whole document first, since the head may follow the rows.
func readJSON(c *collector, document []byte) error {
	if !utf8.Valid(document) {
		return errors.New("the document is not valid UTF-8")
	}
	var parts struct {
		Head    struct{ Vars json.RawMessage }
		Boolean *bool
		Results struct{ Bindings json.RawMessage }
	}
	if err := json.Unmarshal(document, &parts); err != nil {
		return err
	}
	if parts.Boolean != nil {
		c.IsBoolean, c.Boolean = true, *parts.Boolean
		return nil
	}
	if err := eachElement("head.vars", parts.Head.Vars, c.declare); err != nil {
		return err
	}
	return eachElement("results.bindings", parts.Results.Bindings, func(row map[string]jsonCell) error {
		if err := c.startRow(); err != nil {
			return err
		}
		for name, written := range row {
			found, err := written.decode(0)
			if err != nil {
				return fmt.Errorf("row %d, ?%.60s: %w", len(c.Rows), name, err)
			}
			if err := c.bind(name, *found); err != nil {
				return err
			}
		}
		return nil
	})
}

// ReadBinding reads what AppendBinding writes.
func ReadBinding(object []byte) (map[string]rdf.Term, error) {
	var row map[string]jsonCell
	if err := json.Unmarshal(object, &row); err != nil {
		return nil, err
	}
	terms := make(map[string]rdf.Term, len(row))
	for name, written := range row {
		found, err := written.decode(0)
		if err == nil {
			terms[name], err = (&collector{trusts: true}).term(*found)
		}
		if err != nil {
			return nil, fmt.Errorf("?%.60s: %w", name, err)
		}
	}
	return terms, nil
}

// eachElement decodes an array piece by piece, so that a limit can stop it early.
func eachElement[T any](name string, array json.RawMessage, use func(T) error) error {
	decoder := json.NewDecoder(bytes.NewReader(array))
	if open, _ := decoder.Token(); open != json.Delim('[') {
		return fmt.Errorf("%s is missing, or not an array", name)
	}
	for decoder.More() {
		var element T
		if err := decoder.Decode(&element); err != nil {
			return fmt.Errorf("in %s: %w", name, err)
		}
		if err := use(element); err != nil {
			return err
		}
	}
	return nil
}
