package swarm_test

import (
	"math"
	"math/rand/v2"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// spoiled returns a copy of a message with one field wrong, at any depth. It is still a message
// that can be sent, so it gets much further than one with a wrong byte.
func spoiled[M proto.Message](r *rand.Rand, message M) M {
	message = proto.CloneOf(message)
	var spoilers []func()
	var visit func(m protoreflect.Message)
	visit = func(m protoreflect.Message) {
		fields := m.Descriptor().Fields()
		unset := fields.Get(r.IntN(fields.Len()))
		for i := range fields.Len() {
			field := fields.Get(i)
			if m.Has(field) || field == unset {
				spoilers = append(spoilers, func() { spoilField(r, m, field) })
			}
			switch {
			case !m.Has(field) || field.IsMap() || field.Message() == nil:
			case field.IsList():
				list := m.Get(field).List()
				visit(list.Get(r.IntN(list.Len())).Message())
			default:
				visit(m.Get(field).Message())
			}
		}
	}
	visit(message.ProtoReflect())
	spoilers[r.IntN(len(spoilers))]()
	return message
}

func spoilField(r *rand.Rand, m protoreflect.Message, field protoreflect.FieldDescriptor) {
	switch {
	case m.Has(field) && r.IntN(4) == 0:
		m.Clear(field)
	case field.IsMap():
		entries := m.Mutable(field).Map()
		entries.Set(wrongValue(r, field.MapKey(), field.MapKey().Default()).MapKey(), entries.NewValue())
	case field.IsList():
		list := m.Mutable(field).List()
		if list.Len() == 0 {
			list.Append(list.NewElement())
		}
		switch at := r.IntN(list.Len()); r.IntN(3) {
		case 0:
			list.Append(list.Get(at))
		case 1:
			list.Truncate(at)
		default:
			list.Set(at, wrongValue(r, field, list.Get(at)))
		}
	default:
		m.Set(field, wrongValue(r, field, m.Get(field)))
	}
}

func wrongValue(r *rand.Rand, field protoreflect.FieldDescriptor, old protoreflect.Value) protoreflect.Value {
	number := []uint64{0, 1, 2, 5, 1 << 31, 1 << 62, 1 << 63, math.MaxUint64}[r.IntN(8)]
	switch field.Kind() {
	case protoreflect.MessageKind:
		return protoreflect.ValueOfMessage(old.Message().New())
	case protoreflect.BytesKind:
		return protoreflect.ValueOfBytes(wrongBytes(r, old.Bytes()))
	case protoreflect.StringKind:
		return protoreflect.ValueOfString([]string{"", "node00", "node01", "n0", "n1"}[r.IntN(5)])
	case protoreflect.BoolKind:
		return protoreflect.ValueOfBool(!old.Bool())
	case protoreflect.EnumKind:
		return protoreflect.ValueOfEnum(protoreflect.EnumNumber(r.IntN(9) - 1))
	case protoreflect.FloatKind:
		return protoreflect.ValueOfFloat32(float32([]float64{-1, math.Inf(1), math.NaN()}[r.IntN(3)]))
	case protoreflect.Uint32Kind, protoreflect.Fixed32Kind:
		return protoreflect.ValueOfUint32(uint32(number))
	case protoreflect.Int64Kind:
		return protoreflect.ValueOfInt64(int64(number))
	default:
		return protoreflect.ValueOfUint64(number)
	}
}

func wrongBytes(r *rand.Rand, old []byte) []byte {
	b, odd := slices.Clone(old), []byte{0, 1, 'C', 'M', 'Z', 0x7f, 0xff}[r.IntN(7)]
	if len(b) == 0 {
		return []byte{odd}
	}
	switch at := r.IntN(len(b)); r.IntN(4) {
	case 0:
		return b[:at]
	case 1:
		return b[at:]
	case 2:
		b[0] = odd
	default:
		b[at] = odd
	}
	return b
}
