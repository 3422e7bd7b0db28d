package expr

import (
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
)

// casts lists a function for each datatype that package xsd gives values.
func casts() map[string]function {
	table := map[string]function{}
	for typ := xsd.String; typ <= xsd.DayTimeDuration; typ++ {
		table[strings.TrimPrefix(typ.IRI().Value(), xsdNamespace)] = takes(1, 1, castTo(typ))
	}
	return table
}

func castTo(typ xsd.Type) builder {
	cast := castToPeriod
	switch {
	case typ == xsd.String:
		return unary(castToString)
	case typ == xsd.Boolean:
		return unary(castToBoolean)
	case typ.IsNumeric():
		cast = castToNumber
	case typ.IsMoment():
		cast = castToMoment
	}
	return unary(func(out, v *value) *value { return cast(out, v, typ) })
}

// trimmed returns a string without the white space that casts ignore.
func (v *value) trimmed() string { return strings.Trim(v.text, " \t\r\n") }

// isText reports whether a cast reads v as it would a plain string.
func (v *value) isText() bool {
	return v.isPlain() || v.kind == kindOpaque && v.typ == xsd.Unknown && textTypes[xsdName(v.term.Datatype())] != nil
}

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
	if truth, ok := xsd.ParseBoolean(v.trimmed()); ok && v.isText() {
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
	case v.isText():
		result = out.setNumber(xsd.ParseNumber(v.trimmed(), typ))
	}
	out.typ = typ
	return result
}

func castToMoment(out, v *value, typ xsd.Type) *value {
	switch {
	case v.kind == kindMoment:
		return out.setMoment(v.moment.Convert(typ))
	case v.isText():
		return out.setMoment(xsd.ParseMoment(v.trimmed(), typ))
	default:
		return nil
	}
}

func castToPeriod(out, v *value, typ xsd.Type) *value {
	switch {
	case v.kind == kindPeriod:
		return out.setPeriod(v.period.Convert(typ), true)
	case v.isText():
		return out.setPeriod(xsd.ParsePeriod(v.trimmed(), typ))
	default:
		return nil
	}
}
