"""A few real fields on the open cell, which hold the modes of all wave vectors in the mean square.

Only the inertia forces of a mode are taken from them. Its response to these is exact, so the fields need no phases,
and no stiff inclusion or slender wall can lock them.
"""

import numpy as np
from scipy import linalg

from fem2d.assembly import BlochOperator, CondensedLoads
from fem2d.elements import Patch
from meshing.support import Array, check_memory

from .medium import Medium

# Random loads that measure what the fields miss. So many fall short of it by a factor of 4 once in a thousand times.
_PROBES = 16
# A basis seldom grows to more.
_FIELDS_PER_BAND = 10
# Arrays of the fields' size that are held at once, as they grow.
_COPIES = 6
# A direction with less than this share of the largest mean square has no digits.
_ROUND_OFF = 1e-13
# Of a new field, once the known ones are taken from it a second time. With less, it was not new.
_LEAST_LEFT = 0.25


def bytes_of_basis(unknowns: int, count: int) -> int:
    """At its largest, for so many bands."""
    return 8 * _COPIES * unknowns * (_FIELDS_PER_BAND * count + 3 * _PROBES)


class Basis:
    """With the mass matrix M, and Z the probes:

    Attributes
    ----------
    fields : V (unknowns, size), with Vᵀ M V = 1.
    loads : Z and then M V, condensed.
    flexibility : [Z, M V]ᵀ K⁻¹ M V, with the seam held.
    probed : Zᵀ V.
    """

    def __init__(self, operator: BlochOperator, medium: Medium) -> None:
        self._operator = operator
        self._medium = medium
        self._random = np.random.default_rng(0)
        self._probes = self.white_noise(_PROBES)
        self.fields = np.empty((len(self._probes), 0))
        self._momenta = self.fields
        self.loads = operator.condense(self._probes)
        self.flexibility = np.empty((_PROBES, 0))
        self.probed = np.empty((_PROBES, 0))
        self.add(np.kron(np.transpose(operator.space.constants), np.eye(medium.components)))

    @property
    def size(self) -> int:
        return self.fields.shape[1]

    def white_noise(self, count: int) -> Array:
        """Random loads with the covariance M. The square of their work on a field is its mean square, on average."""
        space = self._operator.space
        d = self._medium.components
        loads = np.zeros((space.size, d, count))
        for patch in space.patches():
            noise = self._random.standard_normal((count, d, len(patch.weights)))
            noise *= np.sqrt(self._medium.density_at(patch) / patch.weights)
            patch.add_loads(patch.loads((self._medium.values, noise)), loads)
        return loads.reshape(-1, count)

    def momenta(self, fields: Array) -> Array:
        """M times the fields."""
        space = self._operator.space
        values = self._medium.values
        nodal = np.ascontiguousarray(fields).reshape(space.size, values.components, -1)

        def form(patch: Patch) -> dict[str, Array]:
            return {"momenta": patch.loads((values, self._medium.density_at(patch) * patch.evaluate(values, nodal)))}

        return space.assemble(form)["momenta"].reshape(fields.shape)

    def add(self, fields: Array, least: float = 0.0) -> int:
        """Take in those directions of the `fields` that are new by a mean square of `least`. Returns their number."""
        wanted = self.size + fields.shape[1]
        check_memory(8 * _COPIES * len(fields) * wanted, f"a basis of {wanted:,} modes with {len(fields):,} unknowns")
        fields = fields - self.fields @ (self._momenta.T @ fields)
        fields, momenta = _orthonormal(fields, self.momenta(fields), least)
        if not fields.size:
            return 0
        # Once more, as what was left may have been mostly round-off.
        known = self._momenta.T @ fields
        fields, momenta = _orthonormal(fields - self.fields @ known, momenta - self._momenta @ known, _LEAST_LEFT)
        if fields.size:
            self._append(fields, momenta)
        return fields.shape[1]

    def _append(self, fields: Array, momenta: Array) -> None:
        added = self._operator.condense(momenta)
        self.loads = CondensedLoads(*map(np.hstack, zip(self.loads, added)))
        self.fields = np.hstack([self.fields, fields])
        self._momenta = np.hstack([self._momenta, momenta])
        columns = self.loads.interior.T @ added.interior
        earlier = np.vstack([self.flexibility, columns[_PROBES : len(self.flexibility)].T])
        self.flexibility = np.hstack([earlier, columns])
        self.probed = np.hstack([self.probed, self._probes.T @ fields])

    def keep(self, mixing: Array) -> None:
        """Only these orthonormal mixtures of the fields."""
        self.fields = self.fields @ mixing
        self._momenta = self._momenta @ mixing
        with_probes = linalg.block_diag(np.eye(_PROBES), mixing)
        self.loads = CondensedLoads(*(part @ with_probes for part in self.loads))
        self.flexibility = with_probes.T @ self.flexibility @ mixing
        self.probed = self.probed @ mixing


def _orthonormal(fields: Array, momenta: Array, least: float) -> tuple[Array, Array]:
    """Orthonormal mixtures of the fields, with their momenta: the directions whose mean square is above `least`."""
    squares, directions = np.linalg.eigh(fields.T @ momenta)
    kept = squares > max(least, _ROUND_OFF * squares[-1])
    mixing = directions[:, kept] / np.sqrt(squares[kept])
    return fields @ mixing, momenta @ mixing
