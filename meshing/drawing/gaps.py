"""Gaps and overlaps so narrow that round-off decides whether they are merged."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from .arrangement import CLOSE, PORE, Arrangement, Piece
from .frame import RIGHT, TOP
from .painting import Drawing

# In units of the cell's length. Where curves touch, merging shortens them by less.
_SHORTEST_HAIRLINE = 1e-3


def doubtful_gaps(drawing: Drawing, draw: Callable[[float], Drawing], tolerance: float) -> list[complex]:
    """The close calls of a drawing, if a smaller and a larger tolerance would join its phases differently."""
    calls = dict.fromkeys(drawing.arrangement.close_calls)
    if not calls:
        return []
    apart = draw(tolerance / CLOSE).arrangement
    merged = draw(tolerance * CLOSE).arrangement
    has_hairline = abs(_length(apart) - _length(merged)) > _SHORTEST_HAIRLINE
    if not has_hairline and _pinch_count(apart) == _pinch_count(merged):
        return []
    ends = [one.vertices[end] for one in (apart, merged) for piece in _interfaces(one) for end in _ends(piece)]
    in_use = {_rounded(point) for point in ends}
    return [point for point in calls if _rounded(point) in in_use] or list(calls)


def _rounded(point: complex) -> tuple[float, float]:
    return round(point.real, 5), round(point.imag, 5)


def _ends(piece: Piece) -> tuple[int, int]:
    return piece.start, piece.end


def _interfaces(arrangement: Arrangement) -> list[Piece]:
    return [piece for piece in arrangement.pieces if piece.left != piece.right and piece.curve not in (TOP, RIGHT)]


def _length(arrangement: Arrangement) -> float:
    """Of all interfaces, with each as a polygon of many sides."""
    total = 0.0
    for piece in _interfaces(arrangement):
        points = np.array([arrangement.curves[piece.curve].at(t) for t in np.linspace(piece.t0, piece.t1, 200)])
        total += np.abs(np.diff(points)).sum()
    return total


def _pinch_count(arrangement: Arrangement) -> int:
    """The points at which free surfaces touch."""
    surfaces = [piece for piece in _interfaces(arrangement) if PORE in (piece.left, piece.right)]
    rays = Counter(arrangement.master[end] for piece in surfaces for end in _ends(piece))
    return sum(count > 2 for count in rays.values())
