"""The adjoints of one block, solved on its own factor."""

from collections.abc import Callable, Collection, Iterable
from itertools import accumulate, pairwise

import numpy as np

from fem2d.elements import VECTOR, Patch
from homogenize.problems import BlockSolution
from meshing.support import Array, check_memory

from .lagrangians import OF_HIGHER_ORDER, FirstOrder, Lagrangian, Load, Means
from .strains import Rows, Strains, correctors_of

# Loads, their solutions and the solver's own copy are in memory together.
_COPIES = 3


def spans_of(counts: Iterable[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(accumulate(counts, initial=0))]


class Adjoints:
    """Of the `lagrangians` of a block's first-order matrices, and of those in `names`.

    `spans` places the entries of each among the `count` of all.
    """

    def __init__(self, part: BlockSolution, names: Collection[str]) -> None:
        assert part.averages is not None
        self._cell = part.averages
        self.space = self._cell.space
        self.rows = Rows(self._cell.block.law)
        self._nodal = correctors_of(part)
        self._means = Means.of(part, self._cell.mean_mass)
        kinds = dict.fromkeys(kind for name, kind in OF_HIGHER_ORDER.items() if name in names and name in part.matrices)
        self.lagrangians: list[Lagrangian] = [FirstOrder(self.rows, self._means, self._cell.block.tensor)]
        self.lagrangians += [kind(self.rows, self._means) for kind in kinds]
        self.spans = spans_of(lagrangian.entries.count for lagrangian in self.lagrangians)
        self.count = self.spans[-1].stop

    def solve(self) -> None:
        count = sum(lagrangian.adjoints for lagrangian in self.lagrangians)
        if count:
            check_memory(_COPIES * 8 * 2 * self.space.size * count, f"solving for {count} adjoints")
            self._solve_round(lambda lagrangian, f: lagrangian.first_loads(f))
            self._solve_round(lambda lagrangian, f: lagrangian.second_loads(f))

    def strains(self, patch: Patch, shift: Array | float = 0.0) -> Strains:
        """With y moved by `shift`."""
        y = patch.positions - self.space.mesh.center[:, None] + shift
        return Strains(patch, self.rows, self._nodal, self._cell.block.mass, y)

    def _solve_round(self, loads_of: Callable[[Lagrangian, Strains], dict[str, Load]]) -> None:
        """All in one substitution, which passes through the factor only once."""
        counts: dict[str, int] = {}

        def form(patch: Patch) -> dict[str, Array]:
            f = self.strains(patch)
            loads = {name: load for one in self.lagrangians for name, load in loads_of(one, f).items()}
            on_elements = {name: self._element_loads(patch, load) for name, load in loads.items()}
            counts.update({name: part.shape[1] for name, part in on_elements.items()})
            return {"loads": np.concatenate(list(on_elements.values()), axis=1)} if loads else {}

        totals = self.space.assemble(form)
        if not totals:
            return
        adjoints, forces = self._balanced_and_solved(totals["loads"])
        for name, span in zip(counts, spans_of(counts.values())):
            self._means.forces[name] = forces[span]
            self._nodal[name] = adjoints[:, :, span].copy()

    def _element_loads(self, patch: Patch, load: Load) -> Array:
        parts = [(self.rows.law.operator, load.stress), (VECTOR, load.force)]
        return patch.loads(*((op, part.reshape(-1, *part.shape[-2:])) for op, part in parts if part is not None))

    def _balanced_and_solved(self, integrals: Array) -> tuple[Array, Array]:
        """The adjoints and their ⟨f⟩. The loads' `integrals` are used up."""
        (one,) = self.space.constants
        integrals /= -self.space.mesh.cell_area
        # A stress loads no constant field, so this is −⟨f⟩.
        resultants = np.einsum("n,nif->if", one, integrals)
        integrals -= self._cell.w * resultants
        return self._cell.centred(self._cell.factor.solve(integrals)), -resultants.T
