"""From a place to its `Selection`."""

from typing import Any

import numpy as np

from homogenize.parts.tiling import EDGES, Domain, Stretches
from meshing.support import Array, InputError

from .functions import Function
from .nearest import advice_on_miss, point_in_solid, rounded_place
from .places import Walls, plain_place
from .probing import ROUND_OFF, Picker, picked, stretches_and_points
from .selection import Points, Selection


def pick(domain: Domain, place: Any, name: str, walls: bool = False) -> Selection:
    """With `walls`, a plain function picks from the walls of pores too."""
    place = plain_place(place)
    if isinstance(place, str):
        return _named_edge(domain, place, name)
    if isinstance(place, tuple):
        points = point_in_solid(domain, complex(*place), name)
        return Selection(name, Stretches.joined([]), points, lambda z: _is_among(z, points, domain), on_outline=False)
    if isinstance(place, Walls):
        return _by_function(domain, place.function, name, with_walls=True)
    return _by_function(domain, place, name, walls)


def _is_among(z: Array, points: Points, domain: Domain) -> Array:
    return (np.abs(z[:, None] - points.position) < ROUND_OFF * domain.arrangement.length).any(axis=1)


def edges_with_solid(domain: Domain) -> list[str]:
    return [edge for edge in EDGES if len(_outermost(domain, edge))]


def _outermost(domain: Domain, edge: str) -> Stretches:
    """The solid on that side of the layout."""
    outline, faced = domain.outline
    steps_outwards = domain.arrangement.cells @ EDGES[edge]
    return outline[(faced @ EDGES[edge] > 0) & (steps_outwards[outline.cell] == steps_outwards.max())]


def _named_edge(domain: Domain, edge: str, name: str) -> Selection:
    stretches = _outermost(domain, edge)
    if not len(stretches):
        raise InputError(
            f"the {edge} edge has no solid",
            f"{_nearest_to_edge(domain, edge)}, so pick it with Walls(function), or shift the cell's cut",
        )

    def contains(z: Array) -> Array:
        distances = np.array([stretches.nearest(point)[1].min() for point in z])
        return distances < ROUND_OFF * domain.arrangement.length

    return Selection(name, stretches, Points.none(), contains, on_outline=True, edge=edge)


def _nearest_to_edge(domain: Domain, edge: str) -> str:
    steps_outwards = domain.arrangement.cells @ EDGES[edge]
    outermost = np.flatnonzero(steps_outwards >= steps_outwards.max() - 1)
    z = domain.surfaces(outermost).curve.ravel()
    nearest = z[np.argmax(np.round(domain.arrangement.fractions(z) @ EDGES[edge], 9))]
    return f"the nearest is at {rounded_place(nearest, domain.arrangement.length)}"


def _by_function(domain: Domain, function: Any, name: str, with_walls: bool) -> Selection:
    arrangement = domain.arrangement
    picker = _picker(Function(function, f"the function of {name}", 1, arrangement), name)
    outline, _ = domain.outline
    length = float(np.abs(outline.curve[:, 1] - outline.curve[:, 0]).sum())
    found = picked(picker, [outline], length, arrangement)
    if with_walls:
        found = Stretches.joined([found, picked(picker, domain.walls(), length + domain.wall_length, arrangement)])
    stretches, points = stretches_and_points(found, arrangement.length)
    if not len(stretches) and not len(points.cell):
        among = "the part's outline and walls" if with_walls else "the part's outline"
        raise InputError(f"{name} picks no solid of {among}", advice_on_miss(domain, picker, with_walls))
    return Selection(name, stretches, points, lambda z: picker(z) | _is_among(z, points, domain), not with_walls)


def _picker(function: Function, name: str) -> Picker:
    def picker(z: Array) -> Array:
        picks = function(z)[..., 0]
        if ((picks != 0) & (picks != 1)).any():
            raise InputError(f"the function of {name} must give True or False")
        return picks == 1

    return picker
