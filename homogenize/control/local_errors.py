"""How far a block's correctors are from the exact ones, in each element and in the norm of energy."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem2d.assembly import Residuals, Surplus
from fem2d.elements import Layout, Patch
from fem2d.solver import NotPositiveDefiniteError
from homogenize.problems import PRECISION_ADVICE, Block, BlockSolution, Fields, PrecisionError
from meshing.mesh import edge_chords, edge_turns
from meshing.support import Array

# On what one degree more would gain, for all the degrees after it (benchmarks/robustness.py).
_SAFETY = 1.2
# At a singular corner, the factor on the error from one degree to the next. Nearer to 1, the rest would have no bound.
_WORST_RATE = 0.97


@dataclass(eq=False)
class LocalErrors:
    """Energies are shares of a mean over the cell. `exponents` has the least one at each element's corners."""

    block: Block
    part: BlockSolution
    surplus: Surplus
    exponents: Array

    @cached_property
    def products(self) -> Array:
        """(elements, load cases, load cases): ∫ ∇e : C : ∇e′ for the errors e and e′ of two correctors."""
        degrees = self.part.layout.degrees
        products = self._gains() * factors_for_all_degrees(degrees, self.exponents)[:, None, None]
        if degrees.min() == 2 and self.part.solid.mesh._arcs:
            count = len(self.block.law.rows)
            missed = missed_by_parabolas(self.part.layout)[:, None] * self.sizes**2
            products[:, :count, :count] += missed[:, :, None] * np.eye(count)
        return products

    @cached_property
    def norms(self) -> Array:
        """(elements, load cases)"""
        return np.sqrt(np.abs(self.products.diagonal(axis1=1, axis2=2)))

    def norms_of(self, mixtures: Array) -> Array:
        """(elements, mixtures): for the errors of sums of the first load cases, with these rows of factors."""
        count = mixtures.shape[1]
        return np.sqrt(np.abs(np.einsum("kmf,mf->km", mixtures @ self.products[:, :count, :count], mixtures)))

    @cached_property
    def sizes(self) -> Array:
        """(elements, unit loads): the norms of the fields themselves."""
        energies = np.empty((len(self.exponents), len(self.block.law.rows)))

        def integrate(patch: Patch) -> None:
            energies[patch.elements] = patch.by_element(self.block.energy_densities(self._fields(patch))).T

        self.surplus.space.visit(integrate)
        return np.sqrt(np.abs(energies) / self.part.solid.mesh.cell_area)

    def _fields(self, patch: Patch) -> Fields:
        return Fields(patch, self.block.law, self.part.all_correctors, self.part.solid.mesh.center)

    def _gains(self) -> Array:
        """What one degree more would remove."""
        law = self.block.law

        def residuals(patch: Patch) -> Residuals:
            return self.block.residuals(self.part, self._fields(patch))

        with surplus_explained():
            gains = self.surplus.energies(law.operator.coefficients(law.moduli), residuals, self.block.load_cases)
        return gains / self.part.solid.mesh.cell_area


@contextmanager
def surplus_explained() -> Iterator[None]:
    try:
        yield
    except NotPositiveDefiniteError:
        raise PrecisionError("the error cannot be estimated in double precision", PRECISION_ADVICE) from None


def factors_for_all_degrees(degrees: Array, exponents: Array) -> Array:
    """By element: its whole error, over what one degree more would gain.

    At a corner with the exponent λ, the error at degree p falls as (p + 1)^(−4λ). Elsewhere that rate is 0.
    """
    rates = np.minimum(((degrees + 1) / (degrees + 2)) ** (4 * exponents), _WORST_RATE)
    return _SAFETY / (1 - rates)


def missed_by_parabolas(layout: Layout) -> Array:
    """The share of each element's area. A quadratic edge of length c that turns by θ misses the area c² θ³ / 960."""
    mesh = layout.mesh
    missed = (np.abs(edge_chords(mesh)) ** 2 * edge_turns(mesh) ** 3).sum(axis=1) / 960
    return missed / mesh.element_areas() * (layout.degrees == 2)
