"""The values of a field at any points, on the geometry that was solved. Positions are complex."""

from dataclasses import dataclass
from itertools import chain, product

import numpy as np

from fem2d.elements import monomial_slopes, monomials
from meshing.mesh import as_complex, as_pairs, bounding_circles
from meshing.support import Array, place

from .extremes import ROUGH
from .jumps import Jumps
from .maxima import into_triangle
from .quantities import CONTINUOUS, Quantity
from .refining import DEFAULT_RTOL, Verdict, refined
from .region import Region
from .sites import KINDS
from .solution import LocalSolution

# Newton's method reaches round-off in fewer steps on any valid element.
_NEWTON_STEPS = 8
# Of the cell's size: a point that misses an element by less lies on its edge.
_ROUND_OFF = 1e-9
# Of the typical size of the field in a phase: smaller values are held to the tolerance of this one.
_LEAST_VALUE = 0.3
# A fixed mesh cannot tell a point from a site that is nearer than this share of the element's size.
_NEAR_SITE = 0.25


@dataclass(frozen=True, eq=False)
class Places:
    """By point: its `element`, or -1 if none holds it; its `reference` point; and the lattice step to that copy."""

    element: Array
    reference: Array
    shift: Array


@dataclass(frozen=True, eq=False)
class PointValues:
    """`values` is (channels, points), and zero where a point is not `found`. `remarks` say what is doubtful."""

    values: Array
    found: Array
    remarks: list[str]

    def completed_by(self, other: "PointValues") -> "PointValues":
        """With the values of another region, where it has none itself."""
        values = np.where(self.found, self.values, other.values)
        return PointValues(values, self.found | other.found, self.remarks + other.remarks)


def values_at(solution: LocalSolution, quantity: Quantity, points: Array, max_dofs: int | None) -> PointValues:
    """With `max_dofs`, the solution is refined until they are within the default tolerance."""
    goal = _AtPoints(quantity, points, is_adaptive=max_dofs is not None)
    if max_dofs is None:
        return goal.judge(solution, 0).findings
    verdict = refined(goal, solution, max_dofs)
    if verdict.excess > 1:
        verdict.findings.remarks.append(
            f"the values of {quantity.name} have an estimated error of {verdict.excess * goal.rtol:.2g}, "
            f"short of {goal.rtol:g}: refinement has stopped"
        )
    return verdict.findings


@dataclass(frozen=True, eq=False)
class _AtPoints:
    quantity: Quantity
    points: Array
    is_adaptive: bool
    rtol: float = DEFAULT_RTOL

    def judge(self, solution: LocalSolution, step: int) -> Verdict[PointValues]:
        region = solution.region
        core = None if solution.core is None else np.flatnonzero(solution.core)
        places = find_places(region, self.points, solution.lattice, core)
        found = places.element >= 0
        rows = _rows_at(solution, self.quantity.source, places)
        constants = np.abs(solution.field(self.quantity.source)[..., 0]).max(axis=0)
        typical = region.total(constants * region.areas) / region.total(region.areas)
        element = places.element[found]
        sizes = np.maximum(np.abs(rows[:, found]).max(axis=0), _LEAST_VALUE * typical[region.mesh.phase[element]])
        jumps = Jumps(solution)
        errors = (jumps.of_flux.max(axis=1) * jumps.factors(self.quantity.source))[element]
        is_doubtful = errors > self.rtol * sizes
        kinds = self._sites_at(solution, element, (self.points - places.shift)[found])
        singular = np.flatnonzero(is_doubtful & (kinds >= 0))
        room = np.full(region.count, np.inf)
        np.minimum.at(room, element, np.where(kinds < 0, self.rtol * sizes, np.inf))
        remarks = [
            f"{self.quantity.name} is singular at {KINDS[kinds[k]]}, so its value at {place(self.points[found][k])} "
            "depends on the mesh"
            for k in singular[:1]
        ]
        of_loads = (solution.load_errors() * jumps.factors(self.quantity.source))[element] / (sizes + 1e-300)
        if (of_loads > self.rtol).any():
            remarks.append(
                f"the values of {self.quantity.name} have an estimated error of {of_loads.max():.2g}: {ROUGH}"
            )
        findings = PointValues(self.quantity.channels(rows), found, remarks)
        return Verdict.of(solution, findings, jumps, self.quantity.source, room, self.rtol)

    def _sites_at(self, solution: LocalSolution, elements: Array, points: Array) -> Array:
        """By point: the kind of the site that it lies at, or -1."""
        kinds = np.full(len(points), -1)
        if self.quantity.source in CONTINUOUS:
            return kinds
        region = solution.region
        sites = solution.sites.felt_at(self.rtol if self.is_adaptive else None)
        by_node = np.full(len(region.mesh.points), -1)
        by_node[sites.node] = sites.kind
        reach = _ROUND_OFF * region.length if self.is_adaptive else _NEAR_SITE * region.sizes[elements]
        for nodes in region.mesh.triangles[elements, :3].T:
            is_near = np.abs(as_complex(region.mesh.points)[nodes] - points) <= reach
            kinds[is_near] = np.maximum(kinds, by_node[nodes])[is_near]
        return kinds


def _rows_at(solution: LocalSolution, name: str, places: Places) -> Array:
    """(rows, points) of a field."""
    rows = np.zeros((len(solution.field(name)), len(places.element)))
    shifts = places.shift * (not solution.repeats(name))
    for shift in np.unique(shifts).tolist():
        chosen = np.flatnonzero((shifts == shift) & (places.element >= 0))
        field = solution.field(name, shift)
        rows[:, chosen] = solution.region.values(field, places.element[chosen], places.reference[chosen, None])[..., 0]
    return rows


def find_places(region: Region, points: Array, lattice: Array | None, elements: Array | None = None) -> Places:
    """Among the `elements`, or all. With a `lattice`, the copies of the region fill the plane."""
    places = Places(np.full(len(points), -1), np.zeros((len(points), 2)), np.zeros(len(points), complex))
    elements = np.arange(region.count) if elements is None else elements
    for shifts in _shifts_to_try(region, points, lattice):
        left = np.flatnonzero(places.element < 0)
        if not len(left):
            break
        point, element, reference = _holders(region, elements, points[left] - shifts[left])
        found = left[point]
        places.element[found] = element
        places.reference[found] = reference
        places.shift[found] = shifts[found]
    return places


def _shifts_to_try(region: Region, points: Array, lattice: Array | None) -> list[Array]:
    """The region itself; then the copy of the cell that holds each point, and its neighbours, for other outlines."""
    unshifted = np.zeros(len(points), complex)
    if lattice is None:
        return [unshifted]
    steps = np.floor((as_pairs(points) - region.mesh.origin) @ np.linalg.inv(lattice))
    return [unshifted, *((steps + more) @ lattice @ (1, 1j) for more in product((0, -1, 1), repeat=2))]


def _holders(region: Region, elements: Array, points: Array) -> tuple[Array, Array, Array]:
    """The numbers of the points that are held; and for each, the element and the reference point."""
    point, element = _pairs_within_reach(region, elements, points)
    targets = points[point] - region.origins[element]
    reference = np.empty((len(point), 2))
    misses = np.empty(len(point))
    for part in region.chunks(region.offsets.shape[1], len(point)):
        reference[part], misses[part] = _nearest_reference(region, element[part], targets[part])
    # A polynomial edge leaves its true curve by less than this. Its degree can be one below the element's.
    degrees = np.maximum(region.layout.degrees[element] - 1, 2)
    slack = 0.1 * region.sizes[element] * (region.turns[element] / 4) ** degrees + _ROUND_OFF * region.length
    order = np.lexsort((misses, point))
    order = order[misses[order] <= slack[order]]
    best = order[np.diff(point[order], prepend=-1) > 0]
    return point[best], element[best], reference[best]


def _pairs_within_reach(region: Region, elements: Array, points: Array) -> tuple[Array, Array]:
    """The numbers of points, each with an element whose circle holds it."""
    from scipy.spatial import KDTree  # Its import would slow every start-up.

    centers, radii = bounding_circles(as_complex(region.mesh.points)[region.mesh.triangles[elements]])
    radii = 1.05 * radii + _ROUND_OFF * region.length
    tree = KDTree(as_pairs(points))
    near = np.flatnonzero(tree.query(as_pairs(centers), distance_upper_bound=radii.max())[0] <= radii)
    held = tree.query_ball_point(as_pairs(centers[near]), radii[near])
    counts = np.array([len(own) for own in held], np.int64)
    return np.fromiter(chain.from_iterable(held), np.int64), np.repeat(elements[near], counts)


def _nearest_reference(region: Region, elements: Array, targets: Array) -> tuple[Array, Array]:
    """The reference point of each element at an offset from its origin, or on the edge towards it; and the miss."""
    offsets = region.offsets[elements].T
    reference = np.full((len(elements), 2), 1 / 3)
    for _ in range(_NEWTON_STEPS):
        miss = (offsets * monomials(region.degree, reference)).sum(axis=0) - targets
        along_s, along_t = (offsets * monomial_slopes(region.degree, reference)).sum(axis=1)
        determinant = np.maximum((np.conj(along_s) * along_t).imag, 1e-30 * region.sizes[elements] ** 2)
        step = np.column_stack([(np.conj(along_t) * miss).imag, (np.conj(miss) * along_s).imag])
        reference = into_triangle(reference + np.clip(step / determinant[:, None], -2, 2))
    return reference, np.abs((offsets * monomials(region.degree, reference)).sum(axis=0) - targets)
