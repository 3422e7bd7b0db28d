"""Asks a SPARQL service about random geometries, and prints where it differs from Shapely and pyproj."""
import json
import math
import random
import sys
import urllib.parse
import urllib.request

from pyproj import Geod, Proj
from shapely import wkt
from shapely.geometry import LineString, MultiLineString, MultiPoint, MultiPolygon, Point, Polygon, box, mapping, shape
from shapely.ops import transform

PREFIXES = """PREFIX geof: <http://www.opengis.net/def/function/geosparql/> PREFIX gs: <http://www.opengis.net/ont/geosparql#>
PREFIX uom: <http://www.opengis.net/def/uom/OGC/1.0/>"""
EPSG4326 = "<http://www.opengis.net/def/crs/EPSG/0/4326> "
earth = Geod(ellps="WGS84")
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
random.seed(1)


def swapped(g):
    return transform(lambda x, y: (y, x), g)


def literal(g):
    """Spells a geometry in one of the three ways."""
    text, datatype = random.choice([(g.wkt, "wkt"), (EPSG4326 + swapped(g).wkt, "wkt"), (json.dumps(mapping(g)), "geoJSON")])
    return f"{json.dumps(text)}^^gs:{datatype}Literal"


def value(term):
    text, datatype = term["value"], term["datatype"].rpartition("#")[2]
    if datatype == "boolean":
        return text == "true"
    if datatype == "geoJSONLiteral":
        return shape(json.loads(text))
    if datatype == "wktLiteral":
        return swapped(wkt.loads(text[len(EPSG4326):])) if text.startswith(EPSG4326) else wkt.loads(text)
    return float(text)


def compare(pairs, checks):
    """Each check is an expression over ?a, ?b and ?matrix, and a test of its value."""
    columns = " ".join(f"({expression} AS ?v{i})" for i, expression in enumerate(checks))
    rows = " ".join(f'({n} {literal(a)} {literal(b)} "{a.relate(b)}")' for n, (a, b) in enumerate(pairs))
    form = urllib.parse.urlencode({"query": f"{PREFIXES} SELECT {columns} {{ VALUES (?n ?a ?b ?matrix) {{ {rows} }} }} ORDER BY ?n"})
    request = urllib.request.Request(sys.argv[1], form.encode(), {"Accept": "application/sparql-results+json"})
    answers = json.load(direct.open(request))["results"]["bindings"]
    assert len(answers) == len(pairs)
    for (a, b), answer in zip(pairs, answers):
        for i, (expression, holds) in enumerate(checks.items()):
            term = answer.get(f"v{i}")
            if term is None or not holds(value(term), a, b):
                print(f"{expression} is {str(term)[:300]} where ?a is {a.wkt} and ?b is {b.wkt}")


def valid_shape(point):
    def points(n):
        return [point() for _ in range(n)]

    while True:
        g = random.choice([
            lambda: Point(point()),
            lambda: MultiPoint(points(2)),
            lambda: LineString(points(3)),
            lambda: MultiLineString([points(2), points(2)]),
            lambda: Polygon(points(4)),
            lambda: Polygon(box(*MultiPoint(points(9)).bounds).exterior, [points(3)]),
            lambda: MultiPolygon([Polygon(points(3)), Polygon(points(3))]),
        ])()
        if g.is_valid and g.is_simple:
            return g


def same(g, h):
    if g.is_empty or h.is_empty:
        return g.is_empty and h.is_empty
    return g.buffer(1e-7).covers(h.buffer(1e-8)) and h.buffer(1e-7).covers(g.buffer(1e-8))


def on_a_grid():
    """Few places, so that shapes often touch or coincide."""
    return 100 + random.randrange(5), 10 + random.randrange(5)


def relations_and_overlays():
    pairs = [(valid_shape(on_a_grid), valid_shape(on_a_grid)) for _ in range(600)]
    pairs += [(a, a) for a, _ in pairs[:20]]
    checks = {"geof:relate(?a, ?b, ?matrix)": lambda got, a, b: got}
    for name in "equals disjoint intersects touches crosses within contains overlaps".split():
        assert len({getattr(a, name)(b) for a, b in pairs}) == 2, name
        checks[f"geof:sf{name.title()}(?a, ?b)"] = lambda got, a, b, name=name: got == getattr(a, name)(b)
    compare(pairs, checks)
    compare(pairs[:100], {
        "geof:envelope(?a)": lambda got, a, b: got.bounds == a.bounds and got.area == a.envelope.area,
        "geof:centroid(?a)": lambda got, a, b: same(got, a.centroid),
        "geof:convexHull(?a)": lambda got, a, b: same(got, a.convex_hull),
        "geof:boundary(?a)": lambda got, a, b: same(got, a.boundary),
        "geof:union(?a, ?b)": lambda got, a, b: same(got, a.union(b)),
        "geof:intersection(?a, ?b)": lambda got, a, b: same(got, a.intersection(b)),
        "geof:difference(?a, ?b)": lambda got, a, b: same(got, a.difference(b)),
        "geof:symDifference(?a, ?b)": lambda got, a, b: same(got, a.symmetric_difference(b)),
        "geof:distance(?a, ?b, uom:degree)": lambda got, a, b: math.isclose(got, a.distance(b), abs_tol=1e-9),
    })


def around(degrees, latitudes):
    """Returns a source of points near one place, which is often at the date line."""
    x, y = random.choice([180, random.uniform(-170, 170)]), random.choice(latitudes)
    return lambda: (x + random.uniform(-degrees, degrees), min(max(y + random.uniform(-degrees, degrees), -90), 90))


def parts(g):
    return getattr(g, "geoms", [g])


def chains(g):
    return [chain for part in parts(g) for chain in ([part.exterior, *part.interiors] if part.area else [part])]


def metres(a, b):
    return earth.inv(a.x, a.y, b.x, b.y)[2]


def length(g):
    return sum(earth.line_length(*chain.xy) for chain in chains(g))


def area(g):
    def of(ring):
        return abs(earth.polygon_area_perimeter(*ring.xy)[0])

    return sum(of(part.exterior) - sum(map(of, part.interiors)) for part in parts(g) if part.area)


def measures():
    anywhere = [Point(random.uniform(-180, 180), random.uniform(-90, 90)) for _ in range(200)]
    opposite = [Point(p.x - math.copysign(180, p.x) + random.gauss(0, 0.3), -p.y * random.uniform(0.995, 1)) for p in anywhere[:50]]
    polar = [around(0.5, [90, -90]) for _ in range(50)]
    compare([*zip(anywhere, reversed(anywhere)), *zip(anywhere, opposite), *((Point(near()), Point(near())) for near in polar)], {
        "geof:distance(?a, ?b, uom:metre)": lambda got, a, b: abs(got - metres(a, b)) < 0.002,
        "geof:distance(?a, ?b, uom:mile)": lambda got, a, b: abs(got * 1609.344 - metres(a, b)) < 0.002,
    })
    shapes = [valid_shape(around(random.choice([0.01, 1, 8]), [-81, -30, 0, 52, 81])) for _ in range(200)]
    compare([(g, g) for g in shapes], {
        "geof:length(?a, uom:kilometre)": lambda got, a, b: abs(got * 1000 - length(a)) < 0.01,
        "geof:metricArea(?a)": lambda got, a, b: math.isclose(got, area(a), rel_tol=1e-6, abs_tol=0.01),
    })


def flattened(g, centre):
    """Projects a small geometry into metres around a point. Its edges are first cut short, since they are straight in degrees."""
    def cut(chain):
        corners = list(chain.coords)
        return [(x + (u - x) * i / 20, y + (v - y) * i / 20) for (x, y), (u, v) in zip(corners, corners[1:]) for i in range(20)] + corners[-1:]

    def project(part):
        if part.area:
            return transform(plane, Polygon(cut(part.exterior), [cut(ring) for ring in part.interiors]))
        return transform(plane, LineString(cut(part)) if part.length else part)

    plane = Proj(proj="aeqd", lon_0=centre.x, lat_0=centre.y, ellps="WGS84")
    first, *others = map(project, parts(g))
    for other in others:
        first = first.union(other)
    return first


def buffers_and_gaps():
    def is_buffer(got, a, b):
        flat, ours = flattened(a, a.centroid), flattened(got, a.centroid)
        # The smallest margin closes the cut at the date line.
        return ours.buffer(0.01).covers(flat.buffer(2991, 64)) and flat.buffer(3009, 64).covers(ours)

    def is_gap(got, a, b):
        return math.isclose(got, flattened(a, a.centroid).distance(flattened(b, a.centroid)), rel_tol=1e-4, abs_tol=0.1)

    def is_circle(got, a, b):
        rim = [Point(p) for chain in chains(got) for p in chain.coords if abs(p[0]) != 180 and abs(p[1]) != 90]
        return rim and all(abs(metres(a, p) / 500e3 - 1) < 0.003 for p in rim)

    places = [around(0.1, [-80, 0, 52]) for _ in range(30)]
    compare([(valid_shape(near), valid_shape(near)) for near in places], {
        "geof:buffer(?a, 3, uom:kilometre)": is_buffer,
        "geof:metricDistance(?a, ?b)": is_gap,
    })
    centres = [Point(around(1, [-88, 0, 84, 88])()) for _ in range(20)]
    compare([(p, p) for p in centres], {"geof:metricBuffer(?a, 500000)": is_circle})


relations_and_overlays()
measures()
buffers_and_gaps()
print("done")
