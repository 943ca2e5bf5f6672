"""The results on both sides of each parameter, whose differences are the derivatives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from homogenize.interface import Result
from homogenize.tensors import measure
from meshing.support import InputError, listed, warn

from .differences import Difference, Neighbourhood, NoDerivativeError
from .linear import Linearization

# A wall that moves by less than this share of the fastest handle stands still, but for the round-off of the step.
_STILL = 1e-4
# In units of the cell: a smaller motion is round-off.
_LEAST_MOTION = 1e-13


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The tensors that they are `without` have no derivative."""

    name: str
    difference: Difference
    linearization: Linearization
    without: tuple[str, ...]

    def results(self) -> tuple[Result, Result]:
        low, high = (self.linearization.result_after(sample.change, self.without) for sample in self.difference)
        return low, high

    def slope(self, quantity: Callable[[Result], float]) -> float:
        return self.slopes([quantity])[0]

    def slopes(self, quantities: list[Callable[[Result], float]]) -> list[float]:
        low, high = self.results()
        try:
            return [(quantity(high) - quantity(low)) / self.difference.width for quantity in quantities]
        except InputError as error:
            lacking = f", by which {listed(self.without)} have none" if self.without else ""
            raise error.within(f"for the derivative by {self.name!r}{lacking}") from error.__cause__


def neighbours_by_parameter(
    around: Neighbourhood, differences: Mapping[str, Difference], is_strict: bool
) -> dict[str, Neighbours]:
    """Where the derivatives on both sides differ, it says so if it `is_strict`; otherwise it gives one between them."""
    changes = [sample.change for difference in differences.values() for sample in difference]
    moves = any(change.handles.any() or change.stretch.any() for change in changes)
    by_laws = any(change.constants.any() for change in changes)
    linearization = Linearization(around.solved, around.base.handles if moves else None, by_laws)
    kinked = _kinked_at_seam(around, differences, linearization) if is_strict else []
    return {
        name: Neighbours(name, difference, linearization, measure.CUT_DEPENDENT if name in kinked else ())
        for name, difference in differences.items()
    }


def _kinked_at_seam(
    around: Neighbourhood, differences: Mapping[str, Difference], linearization: Linearization
) -> list[str]:
    """The parameters by which only the paper's tensors have no derivative. It refuses those by which none has one."""
    kinked = []
    for name, (low, high) in differences.items():
        motion = high.change.handles - low.change.handles
        least = max(_STILL * differences[name].motion, _LEAST_MOTION)
        if linearization.jacobian.parting_speed(motion) > least:
            reason = "it changes the topology: outlines that lie on each other come apart"
            raise NoDerivativeError.by(name, around.parameters[name], reason)
        if "G" in linearization.matrices and linearization.jacobian.speed_off_seam(motion) > least:
            kinked.append(name)
    if kinked:
        warn(
            f"the paper's G, D and gamma have no derivative by {listed(kinked)}, and these are None: an outline that "
            "lies on the cell's edge leaves it. The invariant ones hold; or cut the cell elsewhere, with shifted"
        )
    return kinked
