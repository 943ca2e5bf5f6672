"""Whether a parameter opens a gap, closes one, or parts a junction. Cells are drawn for that, but not meshed."""

from collections.abc import Mapping

import numpy as np

from meshing.drawing import Network, paint

from .differences import STEP, Difference, Neighbourhood, NoDerivativeError
from .family import FAILURES, Trial

# A parameter that moves the shapes by less, in units of the cell, moves nothing that the mesher could tell apart.
_LEAST_MOTION = 1e-3 * STEP
# A step grows by this factor at most to move the shapes by STEP, as it may change other things more.
_MOST_GROWTH = 100


def check_topology(around: Neighbourhood, differences: Mapping[str, Difference]) -> None:
    """All parameters move at once, by unrelated amounts, which breaks every coincidence that one of them breaks."""
    moving = [name for name, difference in differences.items() if difference.motion > _LEAST_MOTION]
    if not moving:
        return
    network = _network(around.base)
    shares = np.random.default_rng(0).uniform(0.5, 1, len(moving))
    offsets = {name: _offsets(differences[name], share) for name, share in zip(moving, shares.tolist())}

    def is_kept(names: list[str], side: int) -> bool:
        try:
            change = around.change({name: offsets[name][side] for name in names})
        except FAILURES:
            # The family ends close by. On its own, a parameter has been seen to give a cell.
            return len(names) == 1
        return _network(change.trial).is_like(network)

    def search(names: list[str]) -> None:
        if is_kept(names, 0) and is_kept(names, 1):
            return
        if len(names) == 1:
            reason = "it changes the topology: shapes that touch come apart or overlap"
            raise NoDerivativeError.by(names[0], around.parameters[names[0]], reason)
        search(names[: len(names) // 2])
        search(names[len(names) // 2 :])

    search(moving)


def _offsets(difference: Difference, share: float) -> tuple[float, float]:
    factor = share * min(STEP / difference.motion, _MOST_GROWTH)
    return factor * difference.low.offset, factor * difference.high.offset


def _network(trial: Trial) -> Network:
    return Network.of(paint(trial.handles.cell).arrangement)
