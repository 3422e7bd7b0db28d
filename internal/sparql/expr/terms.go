package expr

import (
	"crypto/rand"
	"fmt"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/format/iri"
	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

func isKind(k kind) builder {
	return unary(func(_, v *value) *value { return boolean(v.kind == k) })
}

func str(out, v *value) *value {
	if !v.hasText() {
		return nil
	}
	return out.setString(v.lexical(), "")
}

func lang(out, v *value) *value {
	if !v.isLiteral() {
		return nil
	}
	tag, _ := lexical.CutDirection(v.tag)
	return out.setString(tag, "")
}

func datatype(out, v *value) *value {
	if v.hasDirection() {
		return out.load(dirLangString)
	}
	if v.typ == xsd.Unknown {
		return out.load(v.term.Datatype())
	}
	return out.load(v.typ.IRI())
}

// setTerm gives a term that was put together from strings, if it is well formed.
func (b *built) setTerm(t rdf.Term) *value {
	if t.Validate() != nil || !b.hold(len(t)) {
		return nil
	}
	return b.out.load(t)
}

func makeIRI(env *Env, args []node) evaluator {
	result, base := &built{env: env}, env.Base
	return func(row []rdf.Term) *value {
		v := args[0].eval(row)
		if v.is(kindIRI) {
			return v
		}
		if !v.isPlain() {
			return nil
		}
		resolved, err := iri.Resolve(base, v.text)
		if err != nil {
			return nil
		}
		return result.setTerm(rdf.IRI(resolved))
	}
}

func makeTyped(env *Env, args []node) evaluator {
	result := &built{env: env}
	return func(row []rdf.Term) *value {
		text, typ := args[0].eval(row), args[1].eval(row)
		if !text.isPlain() || !typ.is(kindIRI) || typ.term == xsd.LangString.IRI() || typ.term == dirLangString {
			return nil
		}
		return result.setTerm(rdf.TypedLiteral(text.text, typ.term))
	}
}

func makeTagged(env *Env, args []node) evaluator {
	result := &built{env: env}
	return func(row []rdf.Term) *value {
		text, tag := args[0].eval(row), args[1].eval(row)
		if !text.isPlain() || !tag.isPlain() || tag.text == "" {
			return nil
		}
		// A quote in the tag would be taken for the end of the text.
		if t := rdf.LangLiteral(text.text, tag.text); t.Lang() == tag.text {
			return result.setTerm(t)
		}
		return nil
	}
}

// blankNodes makes labels that are new to the whole swarm, since an update may store them.
type blankNodes struct {
	prefix string
	count  int64
	// named holds the nodes made from strings for the current solution.
	named map[string]rdf.Term
}

func (b *blankNodes) fresh() rdf.Term {
	if b.prefix == "" {
		b.prefix = rand.Text()
	}
	b.count++
	return rdf.Blank(b.prefix + strconv.FormatInt(b.count, 10))
}

func (b *blankNodes) forName(name string) rdf.Term {
	// Solutions that go unmarked, as in a FILTER, must not pile names up.
	const maxNames = 1 << 16
	if b.named == nil || len(b.named) >= maxNames {
		b.named = map[string]rdf.Term{}
	}
	if b.named[name] == "" {
		b.named[name] = b.fresh()
	}
	return b.named[name]
}

func makeBlank(env *Env, args []node) evaluator {
	out := new(value)
	return func(row []rdf.Term) *value {
		if len(args) == 0 {
			return out.load(env.blanks.fresh())
		}
		if name := args[0].eval(row); name.isPlain() {
			return out.load(env.blanks.forName(name.text))
		}
		return nil
	}
}

// makeUUID builds a function that gives random (version 4) UUIDs.
func makeUUID(term func(id string) rdf.Term) builder {
	return func(*Env, []node) evaluator {
		out := new(value)
		return func([]rdf.Term) *value {
			var id [16]byte
			_, _ = rand.Read(id[:]) // documented never to fail
			id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
			return out.load(term(fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])))
		}
	}
}
