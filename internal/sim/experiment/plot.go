package experiment

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"strconv"
)

// Plot is a line for each series, of its values against their ranks.
type Plot struct {
	X, Y string
	// Logarithmic puts the powers of ten evenly apart, with zero one step below one.
	Logarithmic bool
	Series      []Series
}

// Series is one line of a Plot. Its values are whole numbers, none negative.
type Series struct {
	Name   string
	Values []float64
}

// The picture's size and the edges of its plotting area, in pixels.
const (
	width, height            = 900, 460
	left, right, top, bottom = 90, 680, 50, 400
	maxTicks                 = 8
)

// colours stay apart under the common kinds of colour blindness.
var colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000", "#56b4e9", "#888888"}

// axis maps values to pixels.
type axis struct {
	ticks    []float64
	position func(value float64) float64
}

func linearAxis(highest, from, to float64) axis {
	step := 1.0
	for i := 0; highest/step > maxTicks; i++ {
		step *= []float64{2, 2.5, 2}[i%3]
	}
	end := max(1, math.Ceil(highest/step)) * step
	a := axis{position: func(v float64) float64 { return from + (to-from)*v/end }}
	for tick := 0.0; tick <= end; tick += step {
		a.ticks = append(a.ticks, tick)
	}
	return a
}

func logarithmicAxis(highest, from, to float64) axis {
	ticks := []float64{0, 1}
	for ticks[len(ticks)-1] < highest {
		ticks = append(ticks, 10*ticks[len(ticks)-1])
	}
	return axis{ticks, func(v float64) float64 { return from + (to-from)*(1+math.Log10(max(v, 0.1)))/float64(len(ticks)-1) }}
}

// SVG draws the result's plot.
func (r *Result) SVG() []byte {
	var longest, highest float64
	for _, s := range r.Plot.Series {
		longest = max(longest, float64(len(s.Values)))
		for _, v := range s.Values {
			highest = max(highest, v)
		}
	}
	x, y := linearAxis(longest, left, right), linearAxis(highest, bottom, top)
	if r.Plot.Logarithmic {
		y = logarithmicAxis(highest, bottom, top)
	}
	var svg canvas
	svg.printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13">`, width, height)
	svg.printf(`<title>%s</title><rect width="%d" height="%d" fill="white"/>`, html.EscapeString(r.Title), width, height)
	svg.text((left+right)/2, 20, "middle", r.Title)
	svg.text(left, top-14, "middle", r.Plot.Y)
	svg.text((left+right)/2, bottom+44, "middle", r.Plot.X)
	for _, tick := range x.ticks {
		svg.path(gridStyle, fmt.Sprintf("M%.1f %dV%d", x.position(tick), top, bottom))
		svg.text(x.position(tick), bottom+20, "middle", grouped(tick))
	}
	for _, tick := range y.ticks {
		svg.path(gridStyle, fmt.Sprintf("M%d %.1fH%d", left, y.position(tick), right))
		svg.text(left-8, y.position(tick)+4, "end", grouped(tick))
	}
	for i, s := range r.Plot.Series {
		style, row := fmt.Sprintf(`stroke="%s" stroke-width="2"`, colours[i%len(colours)]), top+10+22*i
		svg.path(style, steps(s.Values, x, y))
		svg.path(style, fmt.Sprintf("M%d %dh24", right+16, row))
		svg.text(right+48, float64(row+4), "start", s.Name)
	}
	svg.printf("</svg>")
	return svg.Bytes()
}

// steps draws each value as a level stretch one rank long, leaving out steps too small to see.
func steps(values []float64, x, y axis) string {
	if len(values) == 0 {
		return ""
	}
	level := y.position(values[0])
	path := fmt.Appendf(nil, "M%d %.1f", left, level)
	for rank, v := range values {
		if next := y.position(v); math.Abs(next-level) >= 0.5 {
			path, level = fmt.Appendf(path, "H%.1fV%.1f", x.position(float64(rank)), next), next
		}
	}
	return fmt.Sprintf("%sH%.1f", path, x.position(float64(len(values))))
}

// grouped spells a whole number with commas between its thousands.
func grouped(v float64) string {
	digits := strconv.FormatFloat(v, 'f', 0, 64)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

const gridStyle = `stroke="#dddddd"`

type canvas struct{ bytes.Buffer }

func (c *canvas) printf(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) path(style, data string) { c.printf(`<path fill="none" %s d="%s"/>`, style, data) }

func (c *canvas) text(x, y float64, anchor, text string) {
	c.printf(`<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`, x, y, anchor, html.EscapeString(text))
}
