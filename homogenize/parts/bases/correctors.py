"""The correctors of a part's only kind of cell, on splines: what the multiscale model and the continua are made of."""

import itertools
from functools import cached_property

import numpy as np

from fem2d.elements import Window, square_rule
from homogenize.interface import check_balance
from homogenize.parts.fields import Elastic
from homogenize.parts.tiling import ON_SIDE, Tiling
from homogenize.problems import Discretization, Setup, plane_problem
from meshing.mesh import fractions_of, has_other_outline
from meshing.support import Array, InputError, collected_warnings


class UnsuitedError(InputError):
    """One model cannot take a part, or a load, that others can."""


class PeriodicCell:
    """`matrices` are the homogenized ones, and `correctors` are at the nodes of `unit`."""

    def __init__(self, tiling: Tiling, physics: Elastic) -> None:
        solid = tiling.periodic_solid
        whole = tiling.periodic_whole
        if solid is None or whole is None or solid.path_count > 1:
            cause = "this model needs one kind of cell throughout, with one load path of its own"
            raise UnsuitedError(cause, "leave out model and skin")
        self.physics = physics
        self.unit = tiling.solid.units[0]
        self.law = physics.law(self.unit.mesh)
        self.is_strip = solid.direction is not None
        self.is_tile = has_other_outline(self.unit.mesh)
        only = ("D_invariant",) if physics.phases.beta is None else ("D_invariant", "beta")
        setup = Setup(whole, physics.phases.subset(whole.mesh.phase_names), "mass", only)
        with collected_warnings():  # They were given when the cell was meshed.
            problem, _ = plane_problem(setup, heat_gradients=True)
        (solved,) = Discretization.quadratic(problem, whole).solve().parts
        check_balance(solved.round_off)
        self.matrices = solved.matrices
        row = np.empty(self.unit.layout.size, np.int64)
        row[self.unit.mesh.triangles] = solved.layout.rows
        self.correctors = {name: field[row] for name, field in solved.all_correctors.items()}

    @property
    def spans(self) -> tuple[Array, Array] | None:
        """For a tile, the first and the last cell, excluded, that its nodes reach into."""
        fractions = fractions_of(self.unit.mesh)
        low = np.floor(fractions.min(axis=0) + ON_SIDE)
        high = np.ceil(fractions.max(axis=0) - ON_SIDE)
        return (np.minimum(low, 0).astype(int), np.maximum(high, 1).astype(int)) if self.is_tile else None

    @cached_property
    def window(self) -> Window:
        """The splines at the nodes."""
        return Window(fractions_of(self.unit.mesh), self.unit.mesh.lattice, self.spans)

    @cached_property
    def nodal_masses(self) -> Array:
        return self.physics.nodal_masses(self.unit)

    def nodal_basis(self, gradients: bool) -> Array:
        """(nodes, 2, 3 · splines): u = U + φ ε + ψ ∇ε − P ΔT + Q ∇ΔT, under the control values of U and then of ΔT."""
        window = self.window
        correctors = self.correctors
        moved = window.displacements + correctors["phi"] @ window.apply(self.law.operator)
        heated = -correctors["P"] * window.values[:, None] if "P" in correctors else 0 * window.slopes
        if gradients:
            moved += correctors["psi"] @ window.slopes_of(self.law.operator)
        if gradients and "Q" in correctors:
            heated += correctors["Q"] @ window.slopes
        return np.concatenate([moved, heated], axis=2)

    def classical_form(self, C: Array) -> Array:
        """∫ ε : C : ε over the spans that a cell reaches into, by the displacements of their control points."""
        points, weights = square_rule()
        low, high = self.spans or ((0, 0), (1, 1))
        corners = np.array(list(itertools.product(*map(range, low, high))))
        window = Window((corners[:, None] + points).reshape(-1, 2), self.unit.mesh.lattice, self.spans)
        strains = window.apply(self.law.operator)
        form = np.einsum("q,qra,qrb->ab", np.tile(weights, len(corners)), strains, C @ strains)
        return self.unit.mesh.cell_area * form
