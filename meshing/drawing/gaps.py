"""Gaps and overlaps so narrow that round-off decides whether they are merged."""

from collections import Counter
from collections.abc import Callable

from .arrangement import CLOSE, PORE, Arrangement, Piece
from .network import differ_by_hairline, interface_length, interfaces
from .painting import Drawing


def doubtful_gaps(drawing: Drawing, draw: Callable[[float], Drawing], tolerance: float) -> list[complex]:
    """The close calls of a drawing, if a smaller and a larger tolerance would join its phases differently."""
    calls = dict.fromkeys(drawing.arrangement.close_calls)
    if not calls:
        return []
    apart = draw(tolerance / CLOSE).arrangement
    merged = draw(tolerance * CLOSE).arrangement
    has_hairline = differ_by_hairline(interface_length(apart), interface_length(merged))
    if not has_hairline and _pinch_count(apart) == _pinch_count(merged):
        return []
    ends = [one.vertices[end] for one in (apart, merged) for piece in interfaces(one) for end in _ends(piece)]
    in_use = {_rounded(point) for point in ends}
    return [point for point in calls if _rounded(point) in in_use] or list(calls)


def _rounded(point: complex) -> tuple[float, float]:
    return round(point.real, 5), round(point.imag, 5)


def _ends(piece: Piece) -> tuple[int, int]:
    return piece.start, piece.end


def _pinch_count(arrangement: Arrangement) -> int:
    """The points at which free surfaces touch."""
    surfaces = [piece for piece in interfaces(arrangement) if PORE in (piece.left, piece.right)]
    rays = Counter(arrangement.master[end] for piece in surfaces for end in _ends(piece))
    return sum(count > 2 for count in rays.values())
