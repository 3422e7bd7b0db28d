package expr

import (
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

// castTo returns the cast to any datatype that package xsd knows.
func castTo(name rdf.Term) (builder, bool) {
	typ := xsd.TypeOf(name)
	var cast func(out, v *value, typ xsd.Type) *value
	switch {
	case typ == xsd.String:
		return unary(castToString), true
	case typ == xsd.Boolean:
		return unary(castToBoolean), true
	case typ.IsNumeric():
		cast = castToNumber
	case typ.IsMoment():
		cast = castToMoment
	case typ.IsDuration():
		cast = castToPeriod
	default:
		return nil, false
	}
	return unary(func(out, v *value) *value { return cast(out, v, typ) }), true
}

// trimmed returns a string without the white space that casts ignore.
func (v *value) trimmed() string { return strings.Trim(v.text, " \t\r\n") }

func castToString(out, v *value) *value {
	switch v.kind {
	case kindNumber:
		return out.setString(v.number.String(), "")
	case kindBoolean:
		return out.setString(strconv.FormatBool(v.truth), "")
	case kindMoment:
		return out.setString(string(v.moment.Append(nil)), "")
	case kindPeriod:
		return out.setString(string(v.period.Append(nil)), "")
	default:
		return str(out, v)
	}
}

func castToBoolean(_, v *value) *value {
	if v.kind == kindNumber || v.kind == kindBoolean {
		return v.effectiveBoolean()
	}
	if truth, ok := xsd.ParseBoolean(v.trimmed()); ok && v.isPlain() {
		return boolean(truth)
	}
	return nil
}

func castToNumber(out, v *value, typ xsd.Type) *value {
	var result *value
	switch {
	case v.kind == kindNumber:
		result = out.setNumber(v.number.Convert(typ))
	case v.kind == kindBoolean:
		result = out.setNumber(xsd.NewInteger(bit(v.truth)).Convert(typ))
	case v.isPlain():
		result = out.setNumber(xsd.ParseNumber(v.trimmed(), typ))
	}
	out.typ = typ
	return result
}

func castToMoment(out, v *value, typ xsd.Type) *value {
	switch {
	case v.kind == kindMoment:
		return out.setMoment(v.moment.Convert(typ))
	case v.isPlain():
		return out.setMoment(xsd.ParseMoment(v.trimmed(), typ))
	default:
		return nil
	}
}

func castToPeriod(out, v *value, typ xsd.Type) *value {
	switch {
	case v.kind == kindPeriod:
		return out.setPeriod(v.period.Convert(typ), true)
	case v.isPlain():
		return out.setPeriod(xsd.ParsePeriod(v.trimmed(), typ))
	default:
		return nil
	}
}
