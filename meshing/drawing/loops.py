"""The closed outlines of each phase within the edges of a drawing."""

import cmath
import math
from typing import NamedTuple

from meshing.geometry import Curve
from meshing.support import cycles

from .arrangement import Arrangement, Piece
from .frame import BOTTOM, LEFT, RIGHT, TOP

# Curves that leave a vertex in one direction are told apart at this share of the shortest one's length.
_LOOK_AHEAD = 1e-4


class Run(NamedTuple):
    """The way along a curve from the vertex `start` at the parameter `t0`, to `end` at `t1`, which may be lower."""

    curve: Curve
    start: int
    end: int
    t0: float
    t1: float

    def reversed(self) -> "Run":
        return Run(self.curve, self.end, self.start, self.t1, self.t0)

    def length(self) -> float:
        return self.curve.length(self.t0, self.t1)

    def heading(self, distance: float) -> complex:
        """The direction at about this distance from its start."""
        step = self.t1 - self.t0
        return self.curve.tangent(self.t0 + step * distance / self.length()) * step


def loops_around(arrangement: Arrangement, phase: int) -> list[list[Run]]:
    """They have the phase on their left: anticlockwise round its regions, and clockwise round their holes."""
    runs = [run for piece in arrangement.pieces for run in _runs_beside(arrangement, piece, phase)]
    leaving: dict[int, list[int]] = {}
    for number, run in enumerate(runs):
        leaving.setdefault(run.start, []).append(number)
    following = [_sharpest_left(run, leaving[run.end], runs) for run in runs]
    return [[runs[number] for number in cycle] for cycle in cycles(following)]


def _runs_beside(arrangement: Arrangement, piece: Piece, phase: int) -> list[Run]:
    """What lies beyond the edges of the cell does not count."""
    run = Run(arrangement.curves[piece.curve], piece.start, piece.end, piece.t0, piece.t1)
    if piece.left == phase and piece.curve not in (TOP, LEFT):
        return [run]
    if piece.right == phase and piece.curve not in (BOTTOM, RIGHT):
        return [run.reversed()]
    return []


def _sharpest_left(arriving: Run, candidates: list[int], runs: list[Run]) -> int:
    """That turn keeps regions apart which only touch."""
    if len(candidates) == 1:
        return candidates[0]
    distance = _LOOK_AHEAD * min(arriving.length(), *(runs[number].length() for number in candidates))
    back = arriving.reversed().heading(distance)
    return min(candidates, key=lambda number: cmath.phase(back / runs[number].heading(distance)) % math.tau)
