"""The coarse space of the iterative solver, which needs no correctors.

A port is a straight run of seams of one phase, between two key nodes. Key nodes keep their own unknowns, and the others
follow a polynomial along their port. So stiff phases can move rigidly, and a wall that lies along a side can bend.
"""

from collections.abc import Iterator

import numpy as np

from fem2d.assembly import Interpolation
from meshing.support import Array, equal_rows

from .resolved import ResolvedCells
from .rim import Rim
from .space import CellSpace

# Of the cell's length. A shorter port is the cut through a wall, and stays straight. No round size lies near this.
_LONG_PORT = 0.2613
# That of a long port. Less makes the coarse solve cheaper, and locks walls along the sides (benchmarks/parts.py).
_DEGREE = 3
# A seam that turns by less goes straight on.
_STRAIGHT = 1e-7
# Both cells of a port count along it in the sense of this direction, which no likely side is normal to.
_SENSE = np.exp(0.7654321j)


def port_interpolations(space: CellSpace, wanted: Array) -> list[Interpolation]:
    """`wanted` says by node whether it must be a key node."""
    parts = [part for part in space.parts if isinstance(part, ResolvedCells) and part.group.nodes.size]
    is_key = wanted.copy()
    for part in parts:
        is_key[part.group.nodes[:, _own_keys(part.cell.rim)[part.unknowns.slots]]] = True
    found = []
    for part in parts:
        slots = part.unknowns.slots
        patterns = is_key[part.group.nodes]
        for rows in equal_rows(patterns):
            keys = np.ones(len(part.cell.rim), bool)
            keys[slots] = patterns[rows[0]]
            labels, weights = _weights(part.cell.rim, keys, space.domain.arrangement.length)
            present = np.isin(labels, slots)
            own_labels = np.searchsorted(slots, labels[present])
            found.append(Interpolation(part.group, rows, own_labels, weights[np.ix_(slots, present)]))
    return found


def _own_keys(rim: Rim) -> Array:
    """By slot: all but those within a straight run of one phase."""
    start, end, middle = rim.seam_slots[rim.seams].T
    z = rim.positions
    chords = z[end] - z[start]
    is_straight = np.abs(((z[middle] - z[start]) / chords).imag) < _STRAIGHT
    # By slot: the seam that leaves it, or -1.
    leaving = np.full(len(rim), -1)
    leaving[start] = np.arange(len(start))
    after = leaving[end]
    phases = rim.unit.seam_phases[rim.seams]
    goes_on = (after >= 0) & (np.abs(np.angle(chords[after] / chords)) < _STRAIGHT) & (phases[after] == phases)
    keys = np.ones(len(rim), bool)
    keys[middle[is_straight]] = False
    keys[end[goes_on & is_straight & is_straight[after]]] = False
    return keys


def _ports(rim: Rim, keys: Array) -> Iterator[list[int]]:
    """The slots of each in turn, from one key node to the next."""
    start, end, middle = rim.seam_slots[rim.seams].T.tolist()
    following = dict(zip(start, middle)) | dict(zip(middle, end))
    for first in following:
        if keys[first] and not keys[following[first]]:
            port = [first, following[first]]
            while not keys[port[-1]]:
                port.append(following[port[-1]])
            yield port


def _weights(rim: Rim, keys: Array, cell_length: float) -> tuple[Array, Array]:
    """The slots that name the coarse nodes, and the weights (slots, coarse nodes).

    The coarse nodes within a port lie evenly along it, and take the names of its first slots.
    """
    weights = np.diag(keys.astype(float))
    is_label = keys.copy()
    for slots in _ports(rim, keys):
        chord = rim.positions[slots[-1]] - rim.positions[slots[0]]
        port = np.array(slots if (chord / _SENSE).real > 0 else slots[::-1])
        degree = min(_DEGREE, len(port) - 1) if abs(chord) > _LONG_PORT * cell_length else 1
        labels = np.append(port[:degree], port[-1])
        shares = np.abs(rim.positions[port[1:-1]] - rim.positions[port[0]]) / abs(chord)
        from_powers = np.linalg.inv(np.vander(np.linspace(0, 1, degree + 1)))
        weights[np.ix_(port[1:-1], labels)] = np.vander(shares, degree + 1) @ from_powers
        is_label[labels] = True
    return np.flatnonzero(is_label), weights[:, is_label]
