package results

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/iri"
	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

const defaultMaxBytes = 256 << 20

// ErrTooLarge means that a document is over ReadOptions.MaxBytes.
var ErrTooLarge = errors.New("the results are too large")

// ReadOptions adjust Read. The zero value is ready to use.
type ReadOptions struct {
	// Base resolves relative IRIs, which are otherwise an error.
	Base string
	// MaxBytes bounds the document, and also the rows made from it; 256 MiB if zero.
	MaxBytes int64
}

// Answer is a whole results document.
type Answer struct {
	// IsBoolean marks the answer to an ASK, which is Boolean.
	IsBoolean, Boolean bool
	Vars               []string
	// Rows hold a term for each of Vars, empty if unbound. Every term is valid.
	// Blank nodes keep their labels where Turtle allows those.
	Rows [][]rdf.Term
}

// Read parses a document in JSON, XML or TSV. One that is cut short is an error.
func (f Format) Read(in io.Reader, options ReadOptions) (*Answer, error) {
	parse := map[Format]func(*collector, []byte) error{JSON: readJSON, XML: readXML, TSV: readTSV}[f]
	if parse == nil {
		return nil, fmt.Errorf("results in %s cannot be read, since they do not spell terms in full", f)
	}
	limit := cmp.Or(options.MaxBytes, defaultMaxBytes)
	document, err := io.ReadAll(io.LimitReader(in, limit))
	if err == nil {
		var extra int64
		extra, err = io.Copy(io.Discard, io.LimitReader(in, 1))
		if extra > 0 {
			err = ErrTooLarge
		}
	}
	c := collector{base: options.Base, room: limit, columns: map[string]int{}}
	if err == nil {
		err = parse(&c, bytes.TrimPrefix(document, []byte("\ufeff")))
	}
	if errors.Is(err, ErrTooLarge) {
		return nil, fmt.Errorf("%w: the limit is %d bytes", err, limit)
	}
	if err != nil {
		return nil, fmt.Errorf("reading SPARQL results in %s: %w", strings.ToUpper(f.String()), err)
	}
	return &c.Answer, nil
}

// collector builds an Answer from what a parser finds.
type collector struct {
	Answer
	base    string
	room    int64
	columns map[string]int
	// trusts keeps IRIs and labels as they are, for terms that a node has written.
	trusts bool
}

// The bytes that a slice and a string take besides their contents.
const sliceSize, stringSize = 24, 16

func (c *collector) spend(bytes int) error {
	c.room -= int64(bytes)
	if c.room < 0 {
		return ErrTooLarge
	}
	return nil
}

// declare adds a column. All come before the first row.
func (c *collector) declare(name string) error {
	if _, repeated := c.columns[name]; repeated {
		return fmt.Errorf("the variable %.60q is listed twice", name)
	}
	if rdf.Blank(name).Validate() != nil {
		return fmt.Errorf("%.60q is not a variable's name", name)
	}
	c.columns[name] = len(c.Vars)
	c.Vars = append(c.Vars, name)
	return c.spend(3*stringSize + len(name))
}

func (c *collector) startRow() error {
	c.Rows = append(c.Rows, make([]rdf.Term, len(c.Vars)))
	return c.spend(sliceSize + stringSize*len(c.Vars))
}

// cell is a term as the formats describe it. Its fields are named as in JSON.
type cell struct {
	Type      string `json:"type"`
	Value     string `json:"value"`
	Lang      string `json:"xml:lang"`
	Direction string `json:"its:dir"`
	Datatype  string `json:"datatype"`
	// triple belongs to the type "triple".
	triple *tripleCells
}

// bind sets a variable in the last row.
func (c *collector) bind(name string, found cell) error {
	column, declared := c.columns[name]
	if !declared {
		return fmt.Errorf("row %d binds %.60q, which the head does not list", len(c.Rows), name)
	}
	t, err := c.term(found)
	if err != nil {
		return fmt.Errorf("row %d, ?%s: %w", len(c.Rows), name, err)
	}
	c.Rows[len(c.Rows)-1][column] = t
	return c.spend(len(t))
}

func (c *collector) term(found cell) (t rdf.Term, err error) {
	switch isLiteral := found.Type == "literal" || found.Type == "typed-literal"; {
	case found.Type == "bnode" && c.trusts:
		return rdf.Blank(found.Value), nil
	case found.Type == "uri" && c.trusts:
		return rdf.IRI(found.Value), nil
	case found.Type == "bnode":
		// Some servers use labels such as "nodeID://b1".
		const respelled = "hex-"
		t = rdf.Blank(found.Value)
		if t.Validate() != nil || strings.HasPrefix(found.Value, respelled) {
			t = rdf.Blank(respelled + hex.EncodeToString([]byte(found.Value)))
		}
		return t, nil
	case found.Type == "uri":
		return c.resolve(found.Value)
	case found.Type == "triple":
		return c.tripleTerm(found.triple)
	case !isLiteral:
		return "", fmt.Errorf("%.60q is not a type of term", found.Type)
	case found.Direction != "" && !lexical.IsDirection(found.Direction):
		return "", fmt.Errorf("%.60q is not a direction", found.Direction)
	case found.Lang != "" || found.Direction != "":
		t = rdf.DirLangLiteral(found.Value, found.Lang, found.Direction)
		if t.Lang() != found.Lang {
			return "", fmt.Errorf("%.60q is not a language tag", found.Lang)
		}
	case found.Datatype != "":
		datatype, err := c.resolve(found.Datatype)
		if err != nil {
			return "", err
		}
		t = rdf.TypedLiteral(found.Value, datatype)
	default:
		t = rdf.Literal(found.Value)
	}
	return validated(t)
}

func (c *collector) resolve(ref string) (rdf.Term, error) {
	resolved, err := iri.Resolve(c.base, ref)
	if err != nil {
		return "", err
	}
	return validated(rdf.IRI(resolved))
}

func validated(t rdf.Term) (rdf.Term, error) {
	if err := t.Validate(); err != nil {
		return "", fmt.Errorf("%.120q %w", string(t), err)
	}
	return t, nil
}
