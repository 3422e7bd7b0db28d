package geometry

import (
	"math"

	"github.com/peterstace/simplefeatures/geom"
)

// This file has the geodesics of WGS 84, by Vincenty's series, which are good to a millimetre. Lengths are in metres,
// and an azimuth is in radians, clockwise from north.

const (
	equatorRadius = 6378137.0
	flattening    = 1 / 298.257223563
	poleRadius    = equatorRadius * (1 - flattening)
	// eccentricity2 is the square of the eccentricity.
	eccentricity2 = flattening * (2 - flattening)

	radiansPerDegree = math.Pi / 180
	// maxDegree is the length of a degree where it is longest: of latitude, at a pole.
	maxDegree = equatorRadius / (1 - flattening) * radiansPerDegree
)

// reducedLatitude returns the sine and the cosine of a latitude on the auxiliary sphere.
func reducedLatitude(degrees float64) (sin, cos float64) {
	sin, cos = math.Sincos(degrees * radiansPerDegree)
	sin *= 1 - flattening
	length := math.Hypot(sin, cos)
	return sin / length, cos / length
}

// arc is a part of a geodesic, as it lies on the auxiliary sphere.
type arc struct {
	// angle is its length, and sinNode the sine of its azimuth at the equator.
	angle, sinNode float64
	// cosMiddle is the cosine of twice the angle from the equator to its middle.
	cosMiddle float64
}

// series returns the two terms that turn the angle into a length, which is scale × (angle − shortfall).
func (a arc) series() (scale, shortfall float64) {
	u2 := (1 - a.sinNode*a.sinNode) * eccentricity2 / (1 - eccentricity2)
	b := u2 / 1024 * (256 + u2*(-128+u2*(74-47*u2)))
	sin, cos := math.Sincos(a.angle)
	m, m2 := a.cosMiddle, a.cosMiddle*a.cosMiddle
	return poleRadius * (1 + u2/16384*(4096+u2*(-768+u2*(320-175*u2)))), b * sin * (m + b/4*(cos*(2*m2-1)-b/6*m*(4*sin*sin-3)*(4*m2-3)))
}

// lead returns by how much more longitude the arc spans on the sphere than on the ellipsoid.
func (a arc) lead() float64 {
	cos2Node := 1 - a.sinNode*a.sinNode
	c := flattening / 16 * cos2Node * (4 + flattening*(4-3*cos2Node))
	sin, cos := math.Sincos(a.angle)
	return (1 - c) * flattening * a.sinNode * (a.angle + c*sin*(a.cosMiddle+c*cos*(2*a.cosMiddle*a.cosMiddle-1)))
}

// eastwards returns the difference of two longitudes, the short way round.
func eastwards(from, to float64) float64 { return math.Remainder(to-from, 360) }

// shortestWay returns the length of the geodesic between two points, and its azimuth at the first.
func shortestWay(p, q geom.XY) (length, azimuth float64) {
	sinP, cosP := reducedLatitude(p.Y)
	sinQ, cosQ := reducedLatitude(q.Y)
	span := eastwards(p.X, q.X) * radiansPerDegree
	for longitude, round := span, 0; round < 30 && math.Abs(longitude) <= math.Pi; round++ {
		sinLongitude, cosLongitude := math.Sincos(longitude)
		east, north := cosQ*sinLongitude, cosP*sinQ-sinP*cosQ*cosLongitude
		sin, cos := math.Hypot(east, north), sinP*sinQ+cosP*cosQ*cosLongitude
		if cos > 0 && sin < 1e-15 {
			return 0, 0
		}
		// Within a degree or so of the antipode, the iteration is slow, or finds a longer geodesic.
		if cos < 0 && sin < 0.02 {
			break
		}
		a := arc{angle: math.Atan2(sin, cos), sinNode: cosP * east / sin}
		if cos2Node := 1 - a.sinNode*a.sinNode; cos2Node > 1e-15 {
			a.cosMiddle = min(max(cos-2*sinP*sinQ/cos2Node, -1), 1)
		}
		next := span + a.lead()
		if math.Abs(next-longitude) <= 1e-12*math.Abs(next) {
			scale, shortfall := a.series()
			return scale * (a.angle - shortfall), math.Atan2(east, north)
		}
		longitude = next
	}
	return nearAntipode(p, q)
}

// nearAntipode is shortestWay for points that are almost opposite. It finds the azimuth whose first leg leaves the least to go.
func nearAntipode(p, q geom.XY) (length, azimuth float64) {
	const firstLeg, directions = 10e6, 24
	const step = 2 * math.Pi / directions
	through := func(azimuth float64) float64 { return firstLeg + between(travel(p, azimuth, firstLeg), q) }
	var lengths [directions]float64
	for i := range lengths {
		lengths[i] = through(float64(i) * step)
	}
	length = math.Inf(1)
	for i, here := range lengths {
		if here <= lengths[(i+1)%directions] && here <= lengths[(i+directions-1)%directions] {
			if at, least := minimize(through, float64(i-1)*step, float64(i+1)*step, 1e-6); least < length {
				length, azimuth = least, at
			}
		}
	}
	return length, azimuth
}

func between(p, q geom.XY) float64 {
	length, _ := shortestWay(p, q)
	return length
}

// minimize searches an interval by golden sections, down to a width.
func minimize(f func(float64) float64, low, high, width float64) (at, least float64) {
	const ratio = math.Phi - 1
	left, right := high-ratio*(high-low), low+ratio*(high-low)
	atLeft, atRight := f(left), f(right)
	for high-low > width {
		if atLeft < atRight {
			high, right, atRight = right, left, atLeft
			left = high - ratio*(high-low)
			atLeft = f(left)
		} else {
			low, left, atLeft = left, right, atRight
			right = low + ratio*(high-low)
			atRight = f(right)
		}
	}
	return left, atLeft
}

// travel returns where a geodesic ends. The longitude is within 180 degrees of the start's.
func travel(from geom.XY, azimuth, length float64) geom.XY {
	sinP, cosP := reducedLatitude(from.Y)
	east, north := math.Sincos(azimuth)
	fromNode := math.Atan2(sinP, cosP*north)
	a := arc{sinNode: cosP * east}
	// Each round gains more than two digits.
	for range 6 {
		scale, shortfall := a.series()
		a.angle = length/scale + shortfall
		a.cosMiddle = math.Cos(2*fromNode + a.angle)
	}
	sin, cos := math.Sincos(a.angle)
	latitude := math.Atan2(sinP*cos+cosP*sin*north, (1-flattening)*math.Hypot(a.sinNode, sinP*sin-cosP*cos*north))
	longitude := math.Atan2(sin*east, cosP*cos-sinP*sin*north) - a.lead()
	return geom.XY{X: from.X + longitude/radiansPerDegree, Y: latitude / radiansPerDegree}
}

// zoneArea returns the area between the equator and a latitude, for each radian of longitude.
func zoneArea(degrees float64) float64 {
	sin, e := math.Sin(degrees*radiansPerDegree), math.Sqrt(eccentricity2)
	return poleRadius * poleRadius / 2 * (sin/(1-eccentricity2*sin*sin) + math.Atanh(e*sin)/e)
}

var poleZoneArea = zoneArea(90)

// areaToEquator returns the signed area between a short geodesic and the equator. It is worked out
// on the sphere of the ellipsoid's area, with latitudes that keep every area as it is.
func areaToEquator(p, q geom.XY) float64 {
	halfTangent := func(degrees float64) float64 {
		sin := min(max(zoneArea(degrees)/poleZoneArea, -1), 1)
		return sin / (1 + math.Sqrt((1-sin)*(1+sin)))
	}
	s, t := halfTangent(p.Y), halfTangent(q.Y)
	sin, cos := math.Sincos(eastwards(p.X, q.X) * radiansPerDegree / 2)
	return 2 * poleZoneArea * math.Atan2(sin*(s+t), cos*(1+s*t))
}
