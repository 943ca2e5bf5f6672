"""What stays the same of a drawing's interfaces while its shapes move, until the topology changes."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from meshing.support import connected_labels

from .arrangement import Arrangement, Piece
from .frame import RIGHT, TOP

# In units of the cell's length. Where curves touch, merging shortens them by less.
_SHORTEST_HAIRLINE = 1e-3


@dataclass(frozen=True)
class Network:
    """On the torus: the length of the interfaces, their separate parts, and how many meet in each junction."""

    length: float
    parts: int
    junctions: list[int]

    @classmethod
    def of(cls, arrangement: Arrangement) -> "Network":
        ends = [(piece.start, piece.end) for piece in interfaces(arrangement)]
        masters = np.array(arrangement.master)[np.array(ends, np.int64).reshape(-1, 2)]
        _, part = connected_labels(len(arrangement.master), *masters.T)
        rays = Counter(masters.ravel().tolist())
        junctions = sorted(count for count in rays.values() if count > 2)
        return cls(interface_length(arrangement), len(set(part[masters[:, 0]])), junctions)

    def is_like(self, other: "Network") -> bool:
        is_joined_alike = self.parts == other.parts and self.junctions == other.junctions
        return is_joined_alike and not differ_by_hairline(self.length, other.length)


def differ_by_hairline(length: float, other_length: float) -> bool:
    return abs(length - other_length) > _SHORTEST_HAIRLINE


def interfaces(arrangement: Arrangement) -> list[Piece]:
    """The top and right edges only repeat the other two."""
    return [piece for piece in arrangement.pieces if piece.left != piece.right and piece.curve not in (TOP, RIGHT)]


def interface_length(arrangement: Arrangement) -> float:
    return sum(arrangement.curves[piece.curve].length(piece.t0, piece.t1) for piece in interfaces(arrangement))
