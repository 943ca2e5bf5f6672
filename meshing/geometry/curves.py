"""Lines and ovals in the complex plane, and where they meet."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

Box = tuple[float, float, float, float]

# The length of an ellipse is summed in so many steps, which leaves an error of 1e-4 at most.
_STEPS = 200


def cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@dataclass(frozen=True, slots=True)
class Line:
    """A straight segment, with parameter 0 at `start` and 1 at `end`."""

    start: complex
    end: complex

    def at(self, t: float) -> complex:
        return self.start + t * (self.end - self.start)

    def tangent(self, t: float) -> complex:
        return self.end - self.start

    def length(self, t0: float, t1: float) -> float:
        return abs((t1 - t0) * (self.end - self.start))

    def box(self) -> Box:
        a = self.start
        b = self.end
        return min(a.real, b.real), min(a.imag, b.imag), max(a.real, b.real), max(a.imag, b.imag)

    def nearest(self, point: complex) -> tuple[float, float]:
        """The parameter of the nearest point, and the distance to it."""
        t = ((point - self.start) / (self.end - self.start)).real
        return t, abs(point - self.at(min(1.0, max(0.0, t))))

    def height(self, point: complex) -> float:
        """The signed distance from the endless line, positive on its left."""
        return cross(self.end - self.start, point - self.start) / abs(self.end - self.start)


@dataclass(frozen=True, slots=True)
class Oval:
    """A whole ellipse, anticlockwise in its parameter. `axis` is the unit direction of the semi-axis `a`."""

    center: complex
    a: float
    b: float
    axis: complex

    def at(self, t: float) -> complex:
        return self.center + self.axis * complex(self.a * math.cos(t), self.b * math.sin(t))

    def tangent(self, t: float) -> complex:
        return self.axis * complex(-self.a * math.sin(t), self.b * math.cos(t))

    def length(self, t0: float, t1: float) -> float:
        if self.a == self.b:
            return self.a * abs(t1 - t0)
        t = t0 + (t1 - t0) * (np.arange(_STEPS) + 0.5) / _STEPS
        return float(np.hypot(self.a * np.sin(t), self.b * np.cos(t)).mean() * abs(t1 - t0))

    def box(self) -> Box:
        x = math.hypot(self.a * self.axis.real, self.b * self.axis.imag)
        y = math.hypot(self.a * self.axis.imag, self.b * self.axis.real)
        return self.center.real - x, self.center.imag - y, self.center.real + x, self.center.imag + y

    def to_disc(self, point: complex) -> complex:
        """The point in the frame where this oval is the unit circle."""
        local = (point - self.center) / self.axis
        return local.real / self.a + 1j * (local.imag / self.b)

    def height(self, point: complex) -> float:
        """The signed distance, positive outside; accurate close to the oval."""
        u = self.to_disc(point)
        if u == 0:
            return -min(self.a, self.b)
        return (abs(u) - 1) * abs(u) / math.hypot(u.real / self.a, u.imag / self.b)

    def nearest(self, point: complex) -> tuple[float, float]:
        return cmath.phase(self.to_disc(point)), abs(self.height(point))


@dataclass(frozen=True, slots=True)
class Arc(Oval):
    """Less than half of a circle, from the parameter `t0` to `t1`. An outline may run along it `backwards`."""

    t0: float
    t1: float
    backwards: bool

    @property
    def start(self) -> complex:
        return self.at(self.t0)

    @property
    def end(self) -> complex:
        return self.at(self.t1)

    def stops(self, step: float) -> list[float]:
        """Its ends, and between them a quarter turn and every `step` from there."""
        first = math.floor((self.t0 - math.pi / 2) / step) + 1
        between = [math.pi / 2 + k * step for k in (first, first + 1)]
        return [self.t0, *(t for t in between if t < self.t1), self.t1]

    def box(self) -> Box:
        extremes = [self.at(t) for t in self.stops(math.pi / 2)]
        x = [point.real for point in extremes]
        y = [point.imag for point in extremes]
        return min(x), min(y), max(x), max(y)

    def nearest(self, point: complex) -> tuple[float, float]:
        middle = (self.t0 + self.t1) / 2
        t = middle + cmath.phase((point - self.center) * cmath.rect(1, -middle))
        return t, abs(point - self.at(min(self.t1, max(self.t0, t))))


Curve = Line | Oval


def is_closed(curve: Curve) -> bool:
    return type(curve) is Oval


def meeting_points(first: Curve, second: Curve, tolerance: float) -> list[complex]:
    """Where two curves cross, or touch within `tolerance`. Ends of lines and shared stretches are not reported."""
    points = _whole_curves(first, second, tolerance)
    for curve in (first, second):
        if isinstance(curve, Arc):
            points = [point for point in points if curve.nearest(point)[1] <= 2 * tolerance]
    return points


def _whole_curves(first: Curve, second: Curve, tolerance: float) -> list[complex]:
    if isinstance(first, Line):
        return _two_lines(first, second, tolerance) if isinstance(second, Line) else _cut(first, second, tolerance)
    if isinstance(second, Line):
        return _cut(second, first, tolerance)
    if first.a == first.b and second.a == second.b:
        return _two_circles(first, second, tolerance)
    return _two_ovals(first, second, tolerance)


def _two_lines(first: Line, second: Line, tolerance: float) -> list[complex]:
    for line, other in ((first, second), (second, first)):
        low = line.height(other.start)
        high = line.height(other.end)
        if low * high >= 0 or min(line.nearest(other.start)[1], line.nearest(other.end)[1]) <= tolerance:
            return []
    return [first.at(low / (low - high))]


def _cut(line: Line, oval: Oval, tolerance: float) -> list[complex]:
    start = oval.to_disc(line.start)
    step = oval.to_disc(line.end) - start
    closest = -(start / step).real
    reach = abs(start + closest * step)
    if abs(oval.height(line.at(closest))) <= tolerance:
        roots = [closest]
    elif reach < 1:
        half = math.sqrt(1 - reach**2) / abs(step)
        roots = [closest - half, closest + half]
    else:
        roots = []
    return [line.at(t) for t in roots if 0 <= t <= 1]


def _two_circles(first: Oval, second: Oval, tolerance: float) -> list[complex]:
    r = first.a
    s = second.a
    distance = abs(second.center - first.center)
    outer_gap = distance - r - s
    inner_gap = abs(r - s) - distance
    if distance <= tolerance or max(outer_gap, inner_gap) > tolerance:
        return []
    towards = (second.center - first.center) / distance
    if outer_gap >= -tolerance:
        return [first.center + r * towards]
    if inner_gap >= -tolerance:
        return [first.center + math.copysign(r, r - s) * towards]
    along = (distance + (r - s) * (r + s) / distance) / 2
    aside = math.sqrt(max(0.0, r * r - along * along))
    return [first.center + towards * complex(along, side) for side in (aside, -aside)]


def _two_ovals(first: Oval, second: Oval, tolerance: float) -> list[complex]:
    """Extrema of the height over `second` give the touching points and bracket the crossings.

    That is stable where the height's own roots are not.
    """
    extrema = _extrema_of_height(first, second)
    heights = [second.height(first.at(t)) for t in extrema]
    if not any(abs(height) > tolerance for height in heights):
        return []
    # Go once round from the farthest extremum, so that no stretch of contact is cut in two.
    begin = int(np.argmax(np.abs(heights)))
    extrema = extrema[begin:] + [t + math.tau for t in extrema[: begin + 1]]
    heights = heights[begin:] + heights[: begin + 1]
    found: list[float] = []
    touching: list[float] = []
    for k in range(1, len(extrema)):
        if abs(heights[k]) <= tolerance:
            touching.append(extrema[k])
        elif touching:
            found.append(sum(touching) / len(touching))
            touching = []
        elif heights[k - 1] * heights[k] < 0:
            found.append(_bisect(first, second, extrema[k - 1], extrema[k], heights[k]))
    return [first.at(t) for t in found]


def _extrema_of_height(first: Oval, second: Oval) -> list[float]:
    """Along `first`, the level function of `second` is a trigonometric polynomial of degree two."""
    samples = [abs(second.to_disc(first.at(k * math.tau / 8))) ** 2 for k in range(8)]
    _, one, two = np.fft.rfft(samples)[:3]
    if abs(two) < 1e-12 * abs(one):
        two = 0
    # Its derivative, as a polynomial in exp(it).
    roots = np.roots([2 * two, one, 0, -np.conj(one), -2 * np.conj(two)])
    on_unit_circle = np.abs(np.abs(roots) - 1) < 1e-3
    return sorted(float(t) for t in np.angle(roots[on_unit_circle]))


def _bisect(first: Oval, second: Oval, low: float, high: float, height_at_high: float) -> float:
    """The parameter between `low` and `high` at which `first` crosses `second`, to the last bit."""
    for _ in range(56):
        middle = (low + high) / 2
        if second.height(first.at(middle)) * height_at_high > 0:
            high = middle
        else:
            low = middle
    return low
