"""What happens where pieces meet: sharp wedges, singular corners and cusps."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from meshing.geometry import Oval
from meshing.support import Array

from .arrangement import CELL_EDGES, LEFT, Arrangement

BLUNT, SHARP, THIN = range(3)
MIN_ANGLE = math.radians(26)
_CUSP_ANGLE = math.radians(1)


@dataclass(frozen=True)
class Junctions:
    """By vertex: the class of its smallest wedge, and from 0 to 1 how singular the solution can be there."""

    sharpness: Array
    singularity: Array
    cusps: list[complex]


def classify(arrangement: Arrangement, traced: bool) -> Junctions:
    # A ray is the direction in which a piece leaves a vertex, the phase anticlockwise of it, and whether it bends.
    in_cell: dict[int, list[tuple[float, int, bool]]] = {}
    in_material: dict[int, list[tuple[float, int, bool]]] = {}
    for piece in arrangement.pieces:
        curve = arrangement.curves[piece.curve]
        for vertex, direction, phase in (
            (piece.start, curve.tangent(piece.t0), piece.left),
            (piece.end, -curve.tangent(piece.t1), piece.right),
        ):
            ray = cmath.phase(direction), phase, isinstance(curve, Oval)
            in_cell.setdefault(vertex, []).append(ray)
            if piece.left != piece.right and (piece.curve <= LEFT or piece.curve not in CELL_EDGES):
                in_material.setdefault(arrangement.master[vertex], []).append(ray)

    sharpness = np.zeros(len(arrangement.vertices), np.int64)
    for vertex, rays in in_cell.items():
        smallest = min(_wedges(rays))
        sharpness[vertex] = THIN if smallest < MIN_ANGLE + 0.02 else SHARP if smallest < math.radians(89) else BLUNT
    singularity = np.zeros(len(arrangement.vertices))
    cusps = []
    for vertex, rays in in_material.items():
        wedges = _wedges(rays)
        if any(wedge < _CUSP_ANGLE and (rays[k][2] or rays[(k + 1) % len(rays)][2]) for k, wedge in enumerate(wedges)):
            cusps.append(arrangement.vertices[vertex])
        elif len(rays) > 2:
            singularity[vertex] = 1.0
        elif not traced:
            # Only a wedge of solid beyond a half-plane is singular.
            excess = max((wedge - math.pi for wedge, ray in zip(wedges, rays) if ray[1] >= 0), default=0.0)
            singularity[vertex] = min(1.0, excess / (math.pi / 2)) if excess > 1e-6 else 0.0
    return Junctions(sharpness, singularity[arrangement.master], cusps)


def _wedges(rays: list[tuple[float, int, bool]]) -> list[float]:
    """Sorts the rays, and returns the angle from each to the next."""
    rays.sort()
    angles = [ray[0] for ray in rays]
    return [after - before for before, after in zip(angles, [*angles[1:], angles[0] + math.tau])]
