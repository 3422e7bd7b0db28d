package expr

import (
	"errors"
	"fmt"
	"math"
)

// quantity is what a unit measures.
type quantity uint8

const (
	ofLength quantity = iota
	ofArea
	ofAngle
)

// unit has a size in metres, square metres or degrees.
type unit struct {
	quantity quantity
	size     float64
}

// units has those of the OGC and of QUDT, by IRI.
var units = func() map[string]unit {
	const ogc, qudt = "http://www.opengis.net/def/uom/OGC/1.0/", "http://qudt.org/vocab/unit/"
	const foot, mile = 0.3048, 1609.344
	table := map[string]unit{}
	add := func(u unit, inQUDT string, inOGC ...string) {
		table[qudt+inQUDT] = u
		for _, name := range inOGC {
			table[ogc+name] = u
		}
	}
	add(unit{ofLength, 1}, "M", "metre", "meter")
	add(unit{ofLength, 1000}, "KiloM", "kilometre", "kilometer")
	add(unit{ofLength, 0.01}, "CentiM", "centimetre", "centimeter")
	add(unit{ofLength, 0.001}, "MilliM", "millimetre", "millimeter")
	add(unit{ofLength, foot}, "FT", "foot")
	add(unit{ofLength, 3 * foot}, "YD", "yard")
	add(unit{ofLength, mile}, "MI", "mile", "statuteMile")
	add(unit{ofLength, 1852}, "MI_N", "nauticalMile")
	add(unit{ofArea, 1}, "M2", "squareMetre", "squareMeter")
	add(unit{ofArea, 1e6}, "KiloM2", "squareKilometre", "squareKilometer")
	add(unit{ofArea, 1e4}, "HA", "hectare")
	add(unit{ofArea, foot * foot}, "FT2")
	add(unit{ofArea, mile * mile / 640}, "AC", "acre")
	add(unit{ofArea, mile * mile}, "MI2")
	add(unit{ofAngle, 1}, "DEG", "degree")
	add(unit{ofAngle, 180 / math.Pi}, "RAD", "radian")
	return table
}()

// unitAt returns the unit that an IRI or its text names among the other arguments, or metres if they end before it.
func (c *geoCall) unitAt(i int, notOf quantity) (unit, error) {
	if i >= len(c.others) {
		return unit{ofLength, 1}, nil
	}
	name := c.others[i].lexical()
	u, known := units[name]
	if !known || u.quantity == notOf {
		return u, fmt.Errorf("%.100q is not a unit that it takes, such as uom:metre or unit:KiloM", name)
	}
	return u, nil
}

func distance(c *geoCall) (*value, error) {
	u, err := c.unitAt(0, ofArea)
	if err != nil {
		return nil, err
	}
	var n float64
	if u.quantity == ofAngle {
		n, err = c.a.PlaneDistance(c.b)
	} else {
		n, err = c.a.Distance(c.b, c.env.Interrupt)
	}
	return c.double(n/u.size, err)
}

func buffer(c *geoCall) (*value, error) {
	u, err := c.unitAt(1, ofArea)
	switch radius := c.others[0]; {
	case err != nil:
		return nil, err
	case radius.kind != kindNumber:
		return nil, errors.New("its radius is not a number")
	case u.quantity == ofAngle:
		return c.geometry(c.a.PlaneBuffer(radius.number.Float64()*u.size, c.env.Interrupt))
	default:
		return c.geometry(c.a.Buffer(radius.number.Float64()*u.size, c.env.Interrupt))
	}
}

// area takes a unit of length for its square.
func area(c *geoCall) (*value, error) {
	u, err := c.unitAt(0, ofAngle)
	if err != nil {
		return nil, err
	}
	if u.quantity == ofLength {
		u.size *= u.size
	}
	n, err := c.a.Area(c.env.Interrupt)
	return c.double(n/u.size, err)
}

func geodesicLength(c *geoCall) (*value, error) {
	u, err := c.unitAt(0, ofArea)
	if err != nil {
		return nil, err
	}
	if u.quantity == ofAngle {
		return nil, errors.New("an angle is no unit of length; try uom:metre")
	}
	n, err := c.a.Length(c.env.Interrupt)
	return c.double(n/u.size, err)
}
