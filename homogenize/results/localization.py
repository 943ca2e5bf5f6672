"""The fields inside the cell under a macroscopic state."""

import math
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from fem2d.elements import Patch
from homogenize.materials import Phases, assign, plane_laws
from homogenize.problems import PLANE_STRAINS, Fields, Law
from homogenize.tensors import spatial, voigt
from meshing.mesh import load_paths_within
from meshing.support import Array, InputError, checks, collected_warnings, warn

from .extruded import ExtrudedParameters
from .homogenized import Homogenized
from .local_fields import FieldValues, gather_fields, lacks_out_of_plane_stress, plane_state, von_mises
from .parameters import Parameters


class _Cell:
    """The mesh and the correctors of a result, and what plane and extruded cells do alike with them."""

    def __init__(self, result: Homogenized, delta_T: Any, temperature_gradient: Any) -> None:
        self.mesh, self.nodal = result._fields()
        self.phases = result._phases()
        in_space = isinstance(result, ExtrudedParameters)
        dimensions = 3 if in_space else 2
        strains = spatial.PAIRS if in_space else PLANE_STRAINS
        self.delta_T = checks.number(delta_T, "delta_T")
        given = np.zeros(dimensions) if temperature_gradient is None else temperature_gradient
        self.slope = checks.finite_array(given, "temperature_gradient", (dimensions,))
        if self.delta_T and "phi" in self.nodal:
            self.require("P", "delta_T needs materials with an expansion, and a result with beta")
        if self.slope.any():
            self.require("R", "temperature_gradient needs materials with a conductivity, and a result with kappa")
        self.y = np.pad(self.mesh.points - self.mesh.center, ((0, 0), (0, dimensions - 2)))
        self._elastic = Law(strains, self.phases.C)
        self._conducting = Law(tuple((j,) for j in range(dimensions)), np.asarray(self.phases.kappa))
        self._bearing = self._find_bearing()
        self.phi = self.nodal.get("phi", np.zeros((len(self.y), dimensions, len(strains))))

    def _find_bearing(self) -> Array:
        """By element. Fluids, and the grains that float in them, have no strain and no stress."""
        bearing = np.zeros(len(self.mesh.phase), bool)
        if "phi" not in self.nodal:
            return bearing
        if self.phases.solids == self.phases.names:
            return ~bearing
        with collected_warnings():
            bearing[load_paths_within(self.mesh, self.phases.solids).source] = True
        return bearing

    def require(self, corrector: str, cause: str) -> None:
        if corrector not in self.nodal:
            raise InputError(cause)

    def gather(
        self,
        displacement: Array,
        strain: Callable[[Fields], Array],
        state: Callable[[Patch, Array, Array], dict[str, Array]],
        without: Collection[str] = (),
    ) -> FieldValues:
        """Adds what heat does to the `displacement` and the `strain`. `state` takes a patch, a strain and ΔT."""
        nodal = self.nodal | {"phi": self.phi}
        center = self.mesh.center
        if "P" in nodal:
            displacement = displacement - self.delta_T * nodal["P"][:, :, 0]
        at_nodes = {"displacement": displacement}
        if "R" in nodal:
            at_nodes["temperature"] = self.delta_T + (self.y - nodal["R"][:, 0]) @ self.slope

        def at_points(patch: Patch) -> dict[str, Array]:
            f = Fields(patch, self._elastic, nodal, center)
            loaded = np.resize(self._bearing[patch.elements], len(patch.weights))
            local = strain(f)
            if "P" in nodal:
                local = local - self.delta_T * f.grad_P[0]
            fields = state(patch, local * loaded, self.delta_T * loaded)
            if "R" in nodal:
                heat = Fields(patch, self._conducting, nodal, center)
                fields["heat_flux"] = -np.tensordot(self.slope, heat.q, 1)
            return fields

        return gather_fields(self.mesh, at_nodes, at_points, without)


def _as_vector(value: Any, name: str, shape: tuple[int, ...], engineering: bool = True) -> Array:
    """A tensor that is symmetric in its first two indices as a vector; or that vector."""
    order: Any = spatial if shape[0] == 3 else voigt
    length = len(order.ENGINEERING) * math.prod(shape[2:])
    array = np.zeros(length) if value is None else checks.finite_array(value, name, shape, (length,))
    if array.ndim == 1:
        return array
    if np.abs(array - array.swapaxes(0, 1)).max() > 1e-9 * np.abs(array).max():
        raise InputError(f"{name} must be symmetric in its first two indices, got {array.tolist()}")
    factors = order.ENGINEERING if engineering else 1
    return (factors * order.to_vector(array).T).T.ravel()


def localize(
    result: Parameters, strain: Any, strain_gradient: Any, delta_T: Any, temperature_gradient: Any
) -> FieldValues:
    cell = _Cell(result, delta_T, temperature_gradient)
    strain = _as_vector(strain, "strain", (2, 2))
    gradient = _as_vector(strain_gradient, "strain_gradient", (2, 2, 2))
    if strain.any():
        cell.require("phi", "strain needs a result with C")
    if gradient.any():
        cell.require("psi", "strain_gradient needs a result with D, and has no meaning for separate load paths")
    materials = assign(cell.mesh.phase_names, result.materials)
    state = partial(plane_state, plane_laws(list(materials.values()), result.plane))

    def local_strain(f: Fields) -> Array:
        # L_ab ε_ab + M_abc ε_ab,c
        of_gradient = np.tensordot(gradient, f.M, 1) if gradient.any() else 0
        return np.tensordot(strain, f.L, 1) + of_gradient

    without = ["out_of_plane_stress"] if lacks_out_of_plane_stress(materials, result.plane) else []
    return cell.gather(_plane_displacement(cell, strain, gradient), local_strain, state, without)


def _plane_displacement(cell: _Cell, strain: Array, gradient: Array) -> Array:
    """u^M + φ_ab ε_ab(y) + ψ_abc ε_ab,c, where u^M has no rotation at the centre."""
    y = cell.y
    by_pair = gradient.reshape(3, 2)
    e = (by_pair / voigt.ENGINEERING[:, None])[voigt.PAIR_OF]
    linear = y @ voigt.to_tensor(strain / voigt.ENGINEERING)
    quadratic = np.einsum("ijk,nj,nk->ni", e - e.transpose(2, 0, 1) / 2, y, y)
    u = linear + quadratic
    u += np.einsum("nif,nf->ni", cell.phi, strain + y @ by_pair.T)
    if gradient.any():
        u += cell.nodal["psi"] @ gradient
    return u


def localize_in_space(
    result: ExtrudedParameters, strain: Any, stress: Any, delta_T: Any, temperature_gradient: Any
) -> FieldValues:
    cell = _Cell(result, delta_T, temperature_gradient)
    if strain is not None and stress is not None:
        raise InputError("give strain or stress, and not both")
    if strain is not None or stress is not None:
        cell.require("phi", "strain and stress need a result with C")
    if strain is None and "phi" in cell.nodal:
        if stress is None and cell.delta_T:
            warn(
                "neither strain nor stress is given, so the material is taken to be free of load: "
                "to say so, pass a stress of zeros"
            )
        strain = _strain_under(result, _as_vector(stress, "stress", (3, 3), engineering=False), cell.delta_T)
    strain = _as_vector(strain, "strain", (3, 3))
    u = cell.y @ (strain / spatial.ENGINEERING)[spatial.PAIR_OF] + cell.phi @ strain
    return cell.gather(u, lambda f: np.tensordot(strain, f.L, 1), partial(_state_in_space, cell.phases))


def _state_in_space(phases: Phases, patch: Patch, strain: Array, delta_T: Array) -> dict[str, Array]:
    """The fields that follow from a strain (6, points) with engineering shear."""
    heating = 0 if phases.beta is None else patch.field(phases.beta[:, None])[0] * delta_T
    sigma = patch.matrix(phases.C) @ strain - heating
    return {
        "strain": (strain / spatial.ENGINEERING[:, None])[spatial.PAIR_OF],
        "stress": sigma[spatial.PAIR_OF],
        "out_of_plane_stress": sigma[2],
        "von_mises": von_mises(sigma[:3], sigma[3:]),
        "energy": (strain * (sigma - heating)).sum(axis=0) / 2,
    }


def _strain_under(result: ExtrudedParameters, stress: Array, delta_T: float) -> Array:
    if not (stress.any() or delta_T):
        return np.zeros(6)
    C = result._needed("C")
    load = stress + (delta_T * spatial.to_vector(result._needed("beta")) if delta_T else 0)
    if result.load_direction is None:
        return np.linalg.solve(C, load)
    strain = np.linalg.lstsq(C, load, rcond=1e-12)[0]
    if np.abs(C @ strain - load).max() > 1e-8 * np.abs(load).max():
        raise InputError("the solid forms separate sheets, which cannot carry this stress across them")
    return strain
