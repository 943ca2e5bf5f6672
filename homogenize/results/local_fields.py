"""Fields on the mesh of a cell, as plain data."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem2d.elements import AT_NODES, SCALAR, Layout, Patch
from homogenize.materials import Material
from homogenize.tensors import float_or_array, voigt
from meshing.mesh import Mesh
from meshing.support import Array, InputError, listed, warn

NODAL = ("displacement", "temperature")
BY_ELEMENT = ("strain", "stress", "out_of_plane_stress", "von_mises", "heat_flux")

# The phase of those cells of a part whose walls are not shown.
CELL_MEANS = "cell means"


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
            raise InputError(f"name must be one of the fields {list(self._means)}, got {name!r}")
        return getattr(self, name)[self.mesh.triangles] if name in NODAL else getattr(self, name)

    def mean(self, name: str) -> dict[str, Any]:
        """The mean of a field over each phase, as a dict by phase name."""
        self._by_element(name)
        return {phase: float_or_array(mean) for phase, mean in zip(self.mesh.phase_names, self._means[name])}

    def peak(self, name: str) -> dict[str, Any]:
        """For each phase and component, the nodal value of largest magnitude, with its sign.

        At a singular corner the peak grows without limit as the mesh is refined.
        """
        values = self._by_element(name)
        shape = (len(self.mesh.phase_names), *values.shape[2:])
        lowest = np.full(shape, np.inf)
        highest = np.full(shape, -np.inf)
        np.minimum.at(lowest, self.mesh.phase, values.min(axis=1))
        np.maximum.at(highest, self.mesh.phase, values.max(axis=1))
        peaks = np.where(highest >= -lowest, highest, lowest)
        return {phase: float_or_array(peak) for phase, peak in zip(self.mesh.phase_names, peaks)}


def von_mises(normal: Sequence[Array] | Array, shear: Sequence[Array] | Array) -> Array:
    s1, s2, s3 = normal
    return np.sqrt(((s1 - s2) ** 2 + (s2 - s3) ** 2 + (s3 - s1) ** 2) / 2 + 3 * sum(s**2 for s in shear))


def plane_state(laws: tuple[Array, Array], patch: Patch, strain: Array, delta_T: Any) -> dict[str, Array]:
    """The fields that follow from a strain (3, points) with engineering shear. `laws` are the phases' `plane_laws`."""
    stiffness, beta = laws
    heating = patch.field(beta[:, None])[0] * delta_T
    stress = patch.matrix(stiffness) @ strain - heating
    return {
        "strain": (strain / voigt.ENGINEERING[:, None])[voigt.PAIR_OF],
        "stress": stress[voigt.PAIR_OF],
        "out_of_plane_stress": stress[3],
        "von_mises": von_mises(stress[[0, 1, 3]], [stress[2]]),
        "energy": (strain * (stress - heating)[:3]).sum(axis=0) / 2,
    }


def lacks_out_of_plane_stress(materials: Mapping[str, Material], plane: str) -> bool:
    """It warns if so."""
    lacking = [name for name, m in materials.items() if plane == "strain" and len(m.stiffness) == 3 and not m._is_fluid]
    if lacking:
        warn(f"von_mises leaves out σ33 in the phases {listed(lacking)}, whose materials have no out-of-plane data")
    return bool(lacking)


def gather_fields(
    mesh: Mesh,
    at_nodes: dict[str, Array],
    at_points: Callable[[Patch], dict[str, Array]],
    without: Collection[str] = (),
) -> FieldValues:
    """`at_points` gives the fields that can jump, and the energy, with their components first and the points last."""
    layout = Layout.nodal(mesh)
    values = at_nodes | _values_by_element(layout, at_points)
    integrals = _integrals_by_phase(layout, at_nodes, at_points)
    energy = float(integrals.pop("energy").sum() / mesh.cell_area)
    areas = list(mesh.phase_areas().values())
    means = {name: (total.T / areas).T for name, total in integrals.items() if name not in without}
    found: dict[str, Any] = {name: values[name] if name in means else None for name in NODAL + BY_ELEMENT}
    return FieldValues(mesh=mesh, **found, energy=energy, _means=means)


def _values_by_element(layout: Layout, at_points: Callable[[Patch], dict[str, Array]]) -> dict[str, Array]:
    """(elements, 6, components…): each field at the six nodes of each element."""
    values = {}
    for elements in layout.batches(mixing=True):
        for name, part in at_points(layout.patch(elements, AT_NODES)).items():
            components = part.shape[:-1]
            if name not in values:
                values[name] = np.empty((len(layout.degrees), 6, *components))
            values[name][elements] = np.moveaxis(part.reshape(*components, 6, -1), (-1, -2), (0, 1))
    return values


def _integrals_by_phase(
    layout: Layout, at_nodes: dict[str, Array], at_points: Callable[[Patch], dict[str, Array]]
) -> dict[str, Array]:
    """(phases, components…): the integral of each field over each phase."""
    integrals: dict[str, Array] = {}
    for elements in layout.batches(mixing=True):
        patch = layout.patch(elements)
        fields = {name: _interpolate(patch, nodal) for name, nodal in at_nodes.items()}
        for name, part in (fields | at_points(patch)).items():
            if name not in integrals:
                integrals[name] = np.zeros((len(layout.mesh.phase_names), *part.shape[:-1]))
            np.add.at(integrals[name], layout.mesh.phase[elements], np.moveaxis(patch.by_element(part), -1, 0))
    return integrals


def _interpolate(patch: Patch, nodal: Array) -> Array:
    columns = nodal.reshape(len(nodal), 1, -1)
    return patch.evaluate(SCALAR, columns).reshape(*nodal.shape[1:], -1)
