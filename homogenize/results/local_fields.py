"""The fields inside the cell under a macroscopic state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem2d.elements import AT_NODES, SCALAR, VECTOR, Layout, Patch
from homogenize.materials import Phases, assign, stack
from homogenize.problems import PLANE_STRAINS, Fields, Law
from homogenize.tensors import float_or_array, voigt
from meshing.mesh import Mesh, load_paths_within
from meshing.support import Array, checks

from .parameters import Parameters

NODAL = ("displacement", "temperature")
BY_ELEMENT = ("strain", "stress", "out_of_plane_stress", "von_mises", "heat_flux")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FieldValues:
    """The arrays of `LocalFields`, which describes them."""

    mesh: Mesh
    displacement: Array
    temperature: Array | None
    strain: Array
    stress: Array
    out_of_plane_stress: Array | None
    von_mises: Array
    heat_flux: Array | None
    energy: float
    _means: dict[str, Array]

    def __repr__(self) -> str:
        return f"LocalFields({', '.join(self._means)})"

    def _by_element(self, name: str) -> Array:
        if name not in self._means:
            raise ValueError(f"name must be one of the fields {list(self._means)}, got {name!r}")
        return getattr(self, name)[self.mesh.triangles] if name in NODAL else getattr(self, name)

    def mean(self, name: str) -> dict[str, Any]:
        """The mean of a field over each phase, as a dict by phase name."""
        self._by_element(name)
        return {phase: float_or_array(mean) for phase, mean in zip(self.mesh.phase_names, self._means[name])}

    def peak(self, name: str) -> dict[str, Any]:
        """For each phase and component, the nodal value of largest magnitude, with its sign.

        At a singular corner the peak grows without limit as the mesh is refined.
        """
        values, peaks = self._by_element(name), {}
        for index, phase in enumerate(self.mesh.phase_names):
            own = values[self.mesh.phase == index]
            lowest, highest = own.min(axis=(0, 1)), own.max(axis=(0, 1))
            peaks[phase] = float_or_array(np.where(highest >= -lowest, highest, lowest))
        return peaks


def _strain_vector(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    length = 3 * 2 ** (len(shape) - 2)
    array = np.zeros(length) if value is None else checks.finite_array(value, name, shape, (length,))
    if array.ndim == 1:
        return array
    if np.abs(array[0, 1] - array[1, 0]).max() > 1e-9 * np.abs(array).max():
        raise ValueError(f"{name} must be symmetric in its first two indices, got {array.tolist()}")
    return (voigt.ENGINEERING * voigt.to_vector(array).T).T.ravel()


def _displacement(y: Array, nodal: dict[str, Array], strain: Array, gradient: Array, delta_T: float) -> Array:
    """u^M + φ_ab ε_ab(y) + ψ_abc ε_ab,c − P ΔT, where u^M has no rotation at the centre."""
    by_pair = gradient.reshape(3, 2)
    e = (by_pair / voigt.ENGINEERING[:, None])[voigt.PAIR_OF]
    u = y @ voigt.to_tensor(strain / voigt.ENGINEERING)
    u += np.einsum("ijk,nj,nk->ni", e - e.transpose(2, 0, 1) / 2, y, y)
    u += np.einsum("nif,nf->ni", nodal["phi"], strain + y @ by_pair.T)
    if gradient.any():
        u += nodal["psi"] @ gradient
    return u - delta_T * nodal["P"][:, :, 0] if "P" in nodal else u


def bearing_elements(mesh: Mesh, phases: Phases, solved: bool) -> Array:
    """Fluids, and the grains that float in them, have no strain and no stress."""
    bearing = np.full(len(mesh.phase), solved and phases.solids == phases.names)
    if solved and not bearing.all():
        with checks.collected_warnings():
            bearing[load_paths_within(mesh, phases.solids).source] = True
    return bearing


def localize(
    result: Parameters, strain: Any, strain_gradient: Any, delta_T: float, temperature_gradient: Any
) -> FieldValues:
    mesh, nodal = result._fields()
    strain = _strain_vector(strain, "strain", (2, 2))
    gradient = _strain_vector(strain_gradient, "strain_gradient", (2, 2, 2))
    delta_T = checks.number(delta_T, "delta_T")
    slope = np.array(
        checks.point((0, 0) if temperature_gradient is None else temperature_gradient, "temperature_gradient")
    )
    for used, corrector, problem in (
        (strain.any(), "phi", "strain needs a result with C"),
        (gradient.any(), "psi", "strain_gradient needs a result with D, and has no meaning for separate load paths"),
        (delta_T and "phi" in nodal, "P", "delta_T needs materials with an expansion, and a result with beta"),
        (slope.any(), "R", "temperature_gradient needs materials with a conductivity, and a result with kappa"),
    ):
        if used and corrector not in nodal:
            raise ValueError(problem)
    phases = stack(mesh.phase_names, result.materials, result.plane)
    materials, bearing = assign(mesh.phase_names, result.materials), bearing_elements(mesh, phases, "phi" in nodal)
    nodal = {"phi": np.zeros((len(mesh.points), 2, 3))} | nodal
    elastic, conducting = (
        Law(PLANE_STRAINS, phases.C),
        None if phases.kappa is None else Law(((0,), (1,)), phases.kappa),
    )
    undefined = [name for name in phases.solids if result.plane == "strain" and len(materials[name].stiffness) == 3]
    if undefined:
        checks.warn(f"von_mises leaves out σ33 in the phases {undefined}, whose materials have no out-of-plane data")

    def at_points(patch: Patch) -> dict[str, Array]:
        """Each field with its components first and the points last."""
        f = Fields(patch, elastic, nodal, mesh.center)
        local = np.tensordot(strain, f.L, 1)
        if gradient.any():
            local += np.tensordot(gradient, f.M, 1)
        heating = np.zeros((4, 1))
        material = materials[mesh.phase_names[patch.phase]]
        if delta_T and "P" in nodal and material.expansion is not None:
            local -= delta_T * f.grad_P[0]
            beta = np.asarray(material._thermal_stress(result.plane))
            heating[: len(beta), 0] = delta_T * beta
        loaded = np.resize(bearing[patch.elements], local.shape[1])
        local, heating = local * loaded, heating * loaded
        s11, s22, s12 = stress = f.C @ local - heating[:3]
        confined = result.plane == "strain" and len(material.stiffness) == 4
        s33 = material.stiffness[3, :3] @ local - heating[3] if confined else np.zeros_like(s11)
        fields = {
            "strain": (local / voigt.ENGINEERING[:, None])[voigt.PAIR_OF],
            "stress": stress[voigt.PAIR_OF],
            "von_mises": np.sqrt(((s11 - s22) ** 2 + (s22 - s33) ** 2 + (s33 - s11) ** 2) / 2 + 3 * s12**2),
            "energy": (local * (stress - heating[:3])).sum(axis=0) / 2,
        }
        if not undefined:
            fields["out_of_plane_stress"] = s33
        if conducting and "R" in nodal:
            heat = Fields(patch, conducting, nodal, mesh.center)
            fields["heat_flux"] = -heat.kappa @ np.tensordot(slope, heat.H, 1)
        return fields

    y = mesh.points - mesh.center
    values = {"displacement": _displacement(y, nodal, strain, gradient, delta_T)}
    if "R" in nodal:
        values["temperature"] = delta_T + (y - nodal["R"][:, 0]) @ slope
    layout, integrals = Layout.nodal(mesh), dict[str, Array]()
    for elements in layout.batches():
        for name, field in at_points(layout.patch(elements, AT_NODES)).items():
            if name not in values:
                values[name] = np.empty((len(mesh.phase), 6, *field.shape[:-1]))
            values[name][elements] = np.moveaxis(field.reshape(*field.shape[:-1], 6, -1), (-1, -2), (0, 1))
        patch = layout.patch(elements)
        fields = {"displacement": patch.evaluate(VECTOR, values["displacement"][:, :, None])[0]} | at_points(patch)
        if "R" in nodal:
            fields["temperature"] = patch.evaluate(SCALAR, values["temperature"][:, None, None])[0, 0]
        for name, field in fields.items():
            total = integrals.setdefault(name, np.zeros((len(mesh.phase_names), *field.shape[:-1])))
            total[patch.phase] += field @ patch.weights
    energy, areas = float(integrals.pop("energy").sum() / mesh.cell_area), list(mesh.phase_areas().values())
    means = {name: (total.T / areas).T for name, total in integrals.items()}
    found: dict[str, Any] = {name: values.get(name) for name in NODAL + BY_ELEMENT}
    return FieldValues(mesh=mesh, **found, energy=energy, _means=means)
