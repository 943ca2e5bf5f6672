"""Single points in the solid, and the solid that is nearest to what misses it."""

import math

import numpy as np

from homogenize.parts.tiling import Domain, Stretches
from meshing.mesh import locate
from meshing.support import Array, InputError, place

from .probing import Picker, as_rows, decimal_step, tree_of
from .selection import Points

# Of the cell's length: a point this near to the solid lies on it, as elements only approach a curve, and users round.
_ON_SOLID = 2e-4
# So many cells around a point are searched for the nearest surface.
_SEARCHED_CELLS = 25
# A function that picks no solid is tried on a grid of about so many points.
_GRID_POINTS = 100_000


def point_in_solid(domain: Domain, point: complex, name: str) -> Points:
    length = domain.arrangement.length
    for cell in domain.cells_near(point):
        unit = domain.unit_of(cell)
        local = point - domain.arrangement.shifts(cell)
        element, shapes, position = locate(unit.mesh, np.array([local]))
        if abs(position[0] - local) < 1e-9 * length and domain.bodies.of(cell, unit.piece[element[0]]) >= 0:
            # A point on an edge owes nothing to the nodes off it.
            shapes[np.abs(shapes) < 1e-10] = 0
            return Points(np.array([cell]), unit.mesh.triangles[element], shapes / shapes.sum(), np.array([point]))
    nearest = _nearest_on(_surfaces_around(domain, point), point)
    if abs(nearest.position[0] - point) > _ON_SOLID * length:
        raise InputError(f"{name} picks no solid", f"the nearest is at {rounded_place(nearest.position[0], length)}")
    return nearest._replace(position=np.array([point]))


def _surfaces_around(domain: Domain, point: complex) -> Stretches:
    arrangement = domain.arrangement
    centers = arrangement.shifts() + (arrangement.origin + arrangement.lattice.sum(axis=0) / 2) @ (1, 1j)
    cells = np.argsort(np.abs(centers - point))[:_SEARCHED_CELLS]
    return domain.surfaces(cells)


def _nearest_on(stretches: Stretches, point: complex) -> Points:
    t, distances = stretches.nearest(point)
    best = [distances.argmin()]
    return Points.on(stretches[best], t[best])


def rounded_place(point: complex, length: float) -> str:
    """To as many decimals as a point needs to lie on the solid."""
    return place(complex(np.round(point, -math.floor(math.log10(_ON_SOLID * length)))))


def advice_on_miss(domain: Domain, picker: Picker, with_walls: bool) -> str:
    """For a function that picks nothing: where the solid that it could pick lies."""
    arrangement = domain.arrangement
    left, right, bottom, top = arrangement.extent
    extent = f"the part lies within x = {left:.6g} to {right:.6g} and y = {bottom:.6g} to {top:.6g}"
    hits = _hits_around(domain, picker)
    if not len(hits):
        return f"it picks nothing nearby either, and {extent}. Allow for round-off in it, or give a point as (x, y)"
    candidates = domain.outline[0]
    if with_walls or not len(candidates):
        candidates = Stretches.joined([candidates, *(_surfaces_around(domain, hit) for hit in hits[[0, -1]])])
    nearest_hit = hits[tree_of(candidates.curve[:, 2]).query(as_rows(hits))[0].argmin()]
    nearest = rounded_place(_nearest_on(candidates, nearest_hit).position[0], arrangement.length)
    advice = f"the nearest is at {nearest}, and {extent}"
    if not with_walls and _has_any_in_a_cell(domain, hits):
        advice += ". To pick the walls of pores use Walls(function), and give a point inside as (x, y)"
    return advice


def _has_any_in_a_cell(domain: Domain, points: Array) -> bool:
    places = np.floor(domain.arrangement.fractions(points)).astype(int)
    return bool((domain.arrangement.number_of(places) >= 0).any())


def _hits_around(domain: Domain, picker: Picker) -> Array:
    """What a function picks from a grid of round coordinates over the part; or else, from wider and wider ones."""
    left, right, bottom, top = domain.arrangement.extent
    for margin in np.array([0.1, 1, 30, 1000]) * max(right - left, top - bottom):
        step = decimal_step(np.sqrt((right - left + 2 * margin) * (top - bottom + 2 * margin) / _GRID_POINTS)) / 2
        x = np.arange((left - margin) // step, (right + margin) // step + 1) * step
        y = np.arange((bottom - margin) // step, (top + margin) // step + 1) * step
        grid = (x[:, None] + 1j * y).ravel()
        try:
            with np.errstate(all="ignore"):
                hits = grid[picker(grid)]
        except (ValueError, ArithmeticError, IndexError):  # It need not be defined outside the part.
            break
        if len(hits):
            return hits
    return np.empty(0, complex)
