"""The thinnest place of a cell's solid, measured on its polygons by brute force. It shares no code with the design."""

import numpy as np
from matplotlib.path import Path
from scipy.spatial import KDTree


def thinnest(cell, reach):
    """The shortest chord through the solid from a pore to another, or to itself across a neck; `reach` at most."""
    pores = [np.array(shape.points) for shape in cell.shapes if shape.phase is None]
    steps = (np.indices((7, 7)).reshape(2, -1).T - 3) @ cell.lattice
    least = reach
    for number, pore in enumerate(pores):
        points, arcs = _along(pore, reach / 40)
        tree = KDTree(points)
        least = min(least, _across_own_necks(pore, points, arcs, tree, reach))
        for other_number, other in enumerate(pores):
            other_points, _ = _along(other, reach / 40)
            for step in steps:
                if other_number != number or step.any():
                    least = min(least, tree.query(other_points + step, distance_upper_bound=reach)[0].min())
    return least


def _along(corners, spacing):
    """Points on the outline, the corners among them, and their distances along it. The last is the first again."""
    closed = np.vstack([corners, corners[:1]])
    ends = np.append(0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1)))
    arcs = np.union1d(ends, np.arange(0, ends[-1], spacing))
    return np.column_stack([np.interp(arcs, ends, column) for column in closed.T]), arcs


def _across_own_necks(pore, points, arcs, tree, reach):
    """A chord crosses a neck if it lies in the solid, and the way round is 1.2 half circles over it or more."""
    first, second = tree.query_pairs(reach, output_type="ndarray").T
    chords = np.linalg.norm(points[first] - points[second], axis=1)
    ways = np.abs(arcs[first] - arcs[second])
    is_neck = np.minimum(ways, arcs[-1] - ways) > 1.2 * np.pi / 2 * np.maximum(chords, reach / 2)
    starts, ends = points[first[is_neck]], points[second[is_neck]]
    in_pore = [Path(pore).contains_points(starts + share * (ends - starts)) for share in np.linspace(0.02, 0.98, 13)]
    return chords[is_neck][~np.any(in_pore, axis=0)].min(initial=reach)
