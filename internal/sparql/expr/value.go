package expr

import (
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

// kind says which fields of a value are in use.
type kind uint8

const (
	kindBlank kind = iota + 1
	kindIRI
	kindNumber
	kindBoolean
	kindMoment
	kindPeriod
	kindString
	// kindOpaque is a literal of an unknown datatype, or an ill-formed one.
	kindOpaque
	kindTriple
)

// value is a term with its meaning. A computed value gets its term only when
// one is asked for. The nil value is an error.
type value struct {
	term rdf.Term
	// text is set for strings, and for whatever has a term. tag includes a base direction, as in "ar--rtl".
	text, tag string
	kind      kind
	// typ is a literal's datatype as written, such as xsd.Int for a number.
	typ    xsd.Type
	truth  bool
	number xsd.Number
	moment xsd.Moment
	period xsd.Period
}

// The results of every test. They are shared, and never written to.
var (
	yes = new(value).load(xsd.True)
	no  = new(value).load(xsd.False)
)

func boolean(b bool) *value {
	if b {
		return yes
	}
	return no
}

// load makes v the value of a term.
func (v *value) load(t rdf.Term) *value {
	if t == "" {
		return nil
	}
	if t == v.term {
		return v
	}
	v.term, v.tag = t, ""
	v.text, v.typ = xsd.Split(t)
	valid := true
	switch typ := v.typ; {
	case typ == xsd.NotLiteral:
		v.kind, v.text = kindIRI, t.Value()
		if t.Kind() == rdf.KindBlank {
			v.kind = kindBlank
		} else if t.Kind() == rdf.KindTriple {
			v.kind = kindTriple
		}
	case typ == xsd.String:
		v.kind = kindString
	case typ == xsd.LangString:
		v.kind, v.tag = kindString, string(t[min(len(t), len(v.text)+len(`""@`)):])
	case typ.IsNumeric():
		v.kind = kindNumber
		v.number, valid = xsd.ParseNumber(v.text, typ)
	case typ.IsMoment():
		v.kind = kindMoment
		v.moment, valid = xsd.ParseMoment(v.text, typ)
	case typ.IsDuration():
		v.kind = kindPeriod
		v.period, valid = xsd.ParsePeriod(v.text, typ)
	case typ == xsd.Boolean:
		v.kind = kindBoolean
		v.truth, valid = xsd.ParseBoolean(v.text)
	default:
		valid = false
	}
	if !valid {
		v.kind = kindOpaque
	}
	return v
}

func (v *value) setString(text, tag string) *value {
	v.term, v.kind, v.typ, v.text, v.tag = "", kindString, xsd.String, text, tag
	if tag != "" {
		v.typ = xsd.LangString
	}
	return v
}

// setNumber, setMoment and setPeriod take an operation's results, and give nil unless ok.
func (v *value) setNumber(n xsd.Number, ok bool) *value {
	v.number = n
	return v.computed(kindNumber, n.Type(), ok)
}

func (v *value) setMoment(m xsd.Moment, ok bool) *value {
	v.moment = m
	return v.computed(kindMoment, m.Type, ok)
}

func (v *value) setPeriod(p xsd.Period, ok bool) *value {
	v.period = p
	return v.computed(kindPeriod, p.Type, ok)
}

func (v *value) setInteger(n int64) *value { return v.setNumber(xsd.NewInteger(n), true) }

func (v *value) computed(k kind, typ xsd.Type, ok bool) *value {
	v.term, v.tag, v.kind, v.typ = "", "", k, typ
	if !ok {
		return nil
	}
	return v
}

func (v *value) asTerm() rdf.Term {
	if v == nil {
		return ""
	}
	if v.term != "" {
		return v.term
	}
	switch v.kind {
	case kindString:
		v.term = rdf.LangLiteral(v.text, v.tag)
		return v.term
	case kindNumber:
		v.term = v.number.Term()
		if v.typ != v.number.Type() {
			v.term = rdf.TypedLiteral(v.term.Value(), v.typ.IRI())
		}
	case kindMoment:
		v.term = v.moment.Term()
	default:
		v.term = v.period.Term()
	}
	v.text = v.term.Value()
	return v.term
}

// lexical returns an IRI or a literal's text.
func (v *value) lexical() string {
	if v.kind != kindString {
		v.asTerm()
	}
	return v.text
}

func (v *value) is(k kind) bool { return v != nil && v.kind == k }

func (v *value) isLiteral() bool { return v.kind > kindIRI && v.kind != kindTriple }

// hasText reports whether v is an IRI or a literal.
func (v *value) hasText() bool { return v.kind != kindBlank && v.kind != kindTriple }

// isPlain reports whether v is a string without a language tag.
func (v *value) isPlain() bool { return v.is(kindString) && v.tag == "" }

// effectiveBoolean returns yes, no or nil.
func (v *value) effectiveBoolean() *value {
	switch {
	case v == nil:
		return nil
	case v.kind == kindBoolean:
		return boolean(v.truth)
	case v.isPlain():
		return boolean(v.text != "")
	case v.kind == kindNumber:
		return boolean(v.number.Sign() != 0)
	default:
		return nil
	}
}
