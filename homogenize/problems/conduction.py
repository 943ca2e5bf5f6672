"""The cell problems of conduction: the equations of docs/method.md."""

import numpy as np

from fem2d.assembly import Residuals, Space
from meshing.support import Array

from .block import Averages, Block, BlockSolution, symmetric
from .fields import Fields


class Conduction(Block):
    tensor = "kappa"

    @property
    def load_cases(self) -> int:
        return len(self.law.rows)

    def solve(self, space: Space) -> BlockSolution:
        cell = Averages(self, space)
        # ⟨∇t · κ (e_j − ∇R_j)⟩ = 0
        loads = cell.loads_and_weights(lambda f: f.patch.loads((self.law.operator, f.kappa @ f.units)))
        cell.nodal["R"] = cell.centred(cell.factorize().solve(loads))

        def integrals(f: Fields) -> dict[str, Array]:
            # The energy equals the mean flux, and is less sensitive to round-off.
            return {"kappa": f.patch.integrate(f.H, f.q), "flux": f.patch.integrate(f.q)}

        means = cell.mean(integrals)
        carried = self.law.carried(space.solid.direction)
        round_off = float(np.abs(means["flux"] - means["kappa"]).max() / means["kappa"].max())
        # So an imbalance enters it squared.
        return cell.solution({"kappa": carried @ symmetric(means["kappa"]) @ carried}, round_off**2)

    def residuals(self, solution: BlockSolution, f: Fields) -> Residuals:
        return [[(self.law.operator, f.q)]]

    def energy_densities(self, f: Fields) -> Array:
        return np.einsum("frp,frp->fp", f.H, f.q)

    def strains(self, f: Fields) -> Array:
        return f.H
