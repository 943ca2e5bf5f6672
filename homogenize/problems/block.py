"""What all cell problems share. A block is those that have one operator, and so one factorization."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from fem2d.assembly import Residuals, Space
from fem2d.elements import SCALAR, Layout
from fem2d.solver import Cholesky, NotPositiveDefiniteError
from meshing.mesh import Solid
from meshing.support import Array, InputError, place

from .fields import Fields
from .law import Law

PRECISION_ADVICE = (
    "reduce the contrast between the phases (make a very soft phase a pore), or thicken the thinnest part"
)

Form = Callable[[Fields], dict[str, Array]]


class PrecisionError(InputError):
    """Round-off has broken the factorization, or the balance of the solution."""


@contextmanager
def pivots_explained(space: Space) -> Iterator[None]:
    try:
        yield
    except NotPositiveDefiniteError as error:
        where = place(space.position_of(error.node))
        cause = f"the cell problem is not positive definite in double precision near {where}"
        raise PrecisionError(cause, PRECISION_ADVICE) from None


@dataclass(frozen=True, eq=False)
class BlockSolution:
    """The correctors, as nodal arrays of `layout`, and their integrals.

    `round_off` is the relative imbalance of the cell problems, which vanishes in exact arithmetic. `w` is by phase.
    `auxiliary` holds correctors that are no part of a result. `averages` is there if the block keeps its factor.
    """

    solid: Solid
    layout: Layout
    correctors: dict[str, Array]
    matrices: dict[str, Array]
    round_off: float
    w: Array
    auxiliary: dict[str, Array]
    averages: "Averages | None" = None

    @property
    def all_correctors(self) -> dict[str, Array]:
        return self.correctors | self.auxiliary


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """`mass` is by phase, like the law: w is in proportion to it. `keeps_factor` is for derivatives."""

    law: Law
    mass: Array
    keeps_factor: bool = field(default=False, kw_only=True)
    # The name of the homogenized law among its matrices.
    tensor: ClassVar[str]

    @abstractmethod
    def solve(self, space: Space) -> BlockSolution: ...

    @abstractmethod
    def residuals(self, solution: BlockSolution, f: Fields) -> Residuals:
        """The left sides of the cell problems less their right sides, for all `load_cases` in turn."""

    @abstractmethod
    def energy_densities(self, f: Fields) -> Array:
        """(unit loads, points): the integrands of the diagonal of the homogenized law."""

    @abstractmethod
    def strains(self, f: Fields) -> Array:
        """The field that the law acts on, for the `load_cases` in turn, less the auxiliary ones."""

    @property
    @abstractmethod
    def load_cases(self) -> int: ...


class Averages:
    """The mean ⟨·⟩ over the whole cell, for one block on one space. `nodal` holds the correctors found so far."""

    def __init__(self, block: Block, space: Space) -> None:
        self.block = block
        self.space = space
        self.nodal: dict[str, Array] = {}
        self._center = space.mesh.center
        self._area = space.mesh.cell_area

    def mean(self, form: Form) -> dict[str, Array]:
        """⟨·⟩ of the integrals and loads that `form` gives."""
        totals = self.space.assemble(lambda patch: form(Fields(patch, self.block.law, self.nodal, self._center)))
        for total in totals.values():
            total /= self._area
        return totals

    def loads_and_weights(self, loads: Callable[[Fields], Array]) -> Array:
        """⟨loads⟩. It also sets `w`, the load ⟨w v⟩, and the `mean_mass`."""
        mass = self.block.mass.reshape(-1, 1, 1)
        means = self.mean(lambda f: {"loads": loads(f), "mass": f.patch.loads((SCALAR, f.patch.field(mass)))})
        self.mean_mass = sum(np.einsum("n,n", one, means["mass"][:, 0, 0]) for one in self.space.constants)
        self.w = means["mass"] / self.mean_mass
        self._w_by_phase = self.block.mass / self.mean_mass
        return means["loads"]

    def factorize(self) -> Cholesky:
        law = self.block.law
        with pivots_explained(self.space):
            factor = self.space.factorize(law.operator.coefficients(law.moduli) / self._area)
        if self.block.keeps_factor:
            self.factor = factor
        return factor

    def centred(self, corrector: Array) -> Array:
        """Makes ⟨w · corrector⟩ = 0 on each load path."""
        flat = corrector.reshape(len(corrector), -1)
        w = self.w[:, 0, 0]
        for one, on_path in zip(self.space.constants, self.space.supports):
            means = np.einsum("n,nf->f", w * on_path, flat) / np.einsum("n,n", w, one)
            flat -= np.multiply.outer(means, one).T
        return flat.reshape(corrector.shape)

    def solution(self, matrices: dict[str, Array], round_off: float, auxiliary: Collection[str] = ()) -> BlockSolution:
        kept = {name: nodal for name, nodal in self.nodal.items() if name not in auxiliary}
        others = {name: nodal for name, nodal in self.nodal.items() if name in auxiliary}
        space = self.space
        averages = self if self.block.keeps_factor else None
        return BlockSolution(space.solid, space.layout, kept, matrices, round_off, self._w_by_phase, others, averages)


def symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
