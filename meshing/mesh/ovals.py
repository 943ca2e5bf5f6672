"""The true curves behind the edges of a mesh."""

import numpy as np

from meshing.support import Array

from .mesh import Mesh
from .quadratic import as_complex


def edge_ovals(mesh: Mesh) -> Array:
    """(elements, 3): each edge's row in the oval table, or -1."""
    if mesh._arcs is None:
        return np.full((len(mesh.phase), 3), -1)
    return mesh._arcs.of_node[mesh.triangles[:, 3:]]


def arc_over_parabola(bulge: Array) -> Array:
    """The area under a circular arc, over that under a parabola as high. `bulge` is the height over half the chord."""
    is_flat = np.abs(bulge) < 0.01
    u = np.where(is_flat, 1, bulge)
    exact = 3 * ((1 + u * u) ** 2 * np.arctan(u) - u * (1 - u * u)) / (8 * u**3)
    return np.where(is_flat, 1 + bulge**2 / 5, exact)


def _in_disc(mesh: Mesh, element: Array, side: Array) -> tuple[Array, Array, Array]:
    """The ovals of these edges, and the edges' ends in the frames where the ovals are unit circles."""
    assert mesh._arcs is not None
    z = as_complex(mesh.points)
    ovals = mesh._arcs.ovals[mesh._arcs.of_node[mesh.triangles[element, side + 3]]]
    ends = z[np.stack([mesh.triangles[element, side], mesh.triangles[element, (side + 1) % 3]])]
    x, y, a, b, cosine, sine = ovals.T
    along_axes = (ends - (x + 1j * y)) * (cosine - 1j * sine)
    start, end = along_axes.real / a + 1j * (along_axes.imag / b)
    return ovals, start, end


def _from_disc(ovals: Array, steps: Array) -> Array:
    """For (edges, points) differences of positions."""
    a, b, cosine, sine = ovals.T[2:, :, None]
    return (steps.real * a + 1j * (steps.imag * b)) * (cosine + 1j * sine)


def offsets_to_curves(mesh: Mesh, element: Array, side: Array, t: Array) -> Array:
    """(edges, points): from each edge's parabola to its oval, at the shares `t` of the way along it."""
    ovals, start, end = _in_disc(mesh, element, side)
    # The logarithm interpolates the radius too, as an end may have been merged with a vertex just off the oval.
    turn = np.log(end / start)[:, None]
    from_chord = _from_disc(ovals, start[:, None] * (np.expm1(t * turn) - t * np.expm1(turn)))
    z = as_complex(mesh.points)
    first = z[mesh.triangles[element, side]]
    last = z[mesh.triangles[element, (side + 1) % 3]]
    middle = z[mesh.triangles[element, side + 3]]
    bulge = (middle - first) - (last - first) / 2
    return from_chord - 4 * t * (1 - t) * bulge[:, None]


def edge_tangents(mesh: Mesh) -> tuple[Array, Array]:
    """(elements, 3) each: the directions of the edges at their starts, and at their ends."""
    at = as_complex(mesh.points)[mesh.triangles]
    chords = at[:, [1, 2, 0]] - at[:, :3]
    bulges = 4 * (at[:, 3:] - at[:, :3]) - 2 * chords
    leaving = chords + bulges
    arriving = chords - bulges
    if mesh._arcs is not None:
        element, side = np.nonzero(edge_ovals(mesh) >= 0)
        ovals, start, end = _in_disc(mesh, element, side)
        exact = _from_disc(ovals, np.column_stack([start, end]) * np.log(end / start)[:, None])
        leaving[element, side], arriving[element, side] = exact.T
    return leaving, arriving


def edge_turns(mesh: Mesh) -> Array:
    """(elements, 3): the angle by which each edge on an oval turns; 0 for the others."""
    leaving, arriving = edge_tangents(mesh)
    return np.abs(np.angle(arriving / leaving)) * (edge_ovals(mesh) >= 0)
