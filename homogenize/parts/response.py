"""How a part responds to its loads."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from homogenize.export import write_local
from homogenize.interface import LocalFields, plots
from homogenize.results import FieldValues, lacks_out_of_plane_stress
from homogenize.tensors import constants
from meshing.support import Array, FilePath, InputError, checks

from .outline import Supports
from .pictures import picture, walls
from .state import FIELDS, State, shaped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Unless the user says otherwise, walls are shown where the whole part has at most so many elements.
_MOST_DRAWN = 150_000
# The same for a file, as ParaView takes more than a plot does.
_MOST_WRITTEN = 1_000_000


class Response:
    """What `Part.solve` gives. Forces and energies are per thickness.

    Attributes
    ----------
    model : its name.
    dofs : the unknowns of the part, without those inside resolved cells.
    """

    def __init__(self, model: str, state: State, supports: Supports, x: Array, support_forces: Array) -> None:
        self.model = model
        self.dofs = len(x)
        self._state = state
        self._supports = supports
        self._x = x
        self._support_forces = support_forces

    def __repr__(self) -> str:
        return f"Response({self.model}, {self.dofs:,} unknowns)"

    def mean_displacement(self, edge: Any) -> Array:
        """(ux, uy) over the solid of an edge; in the two continua, over the whole edge."""
        selection = self._state.model.outline.select(edge)
        return np.tensordot(selection.weights, self._x.reshape(-1, 2)[selection.nodes], 2)

    def reaction(self, edge: Any) -> Array:
        """The force (fx, fy) that the supports on an edge exert on the part."""
        return self._supports.reaction(self._state.model.outline.select(edge), self._support_forces)

    @cached_property
    def energy(self) -> float:
        """The elastic energy, ½ ∫ (ε − α ΔT) : C : (ε − α ΔT)."""
        return self._state.energy()

    def cell(self, i: int, j: int) -> LocalFields:
        """The fields in one cell, where it lies in the part."""
        wanted = [checks.whole_number(index, name, least=0) for index, name in ((i, "i"), (j, "j"))]
        found = np.flatnonzero((self._state.model.arrangement.cells == wanted).all(axis=1))
        if not len(found):
            raise InputError(f"the layout has no cell ({i}, {j})")
        return LocalFields(**vars(walls(self._state, found)))

    def peak(self, name: str = "von_mises") -> dict[str, Any]:
        """As `LocalFields.peak`, over the whole part. Clamps and notches have singular corners of their own."""
        if name not in FIELDS:
            raise InputError(f"name must be one of the fields {list(FIELDS)}, got {name!r}")
        unit = self._state.unit
        if name in ("out_of_plane_stress", "von_mises"):
            lacks_out_of_plane_stress(unit.materials, unit.plane)
        return {
            phase: constants.float_or_array(peak)
            for phase, peak in zip(unit.materials, shaped(name, self._state.peaks(name)))
        }

    def plot(
        self,
        name: str = "von_mises",
        component: str | None = None,
        *,
        deformed: bool | float = False,
        walls: Any = None,
    ) -> "Figure":
        """Draw a field, as `plot.field` does.

        `walls` says where the microstructure is drawn in place of cell means: True, False, a block of cells
        `(i0, i1, j0, j1)` with the ends excluded, or a boolean array like the layout. By default, in small parts.
        """
        return plots().field(self._picture(walls, _MOST_DRAWN), name, component, deformed=deformed)

    def to_vtu(self, path: FilePath, *, walls: Any = None) -> None:
        """Write the fields for ParaView. `walls` is as for `plot`; cell means are the phase "cell means"."""
        write_local(self._picture(walls, _MOST_WRITTEN), path)

    def _picture(self, walls: Any, most_elements: int) -> FieldValues:
        arrangement = self._state.model.arrangement
        if walls is None:
            walls = len(arrangement.cells) * len(arrangement.unit.mesh.phase) <= most_elements
        given = np.asarray(walls)
        if given.shape == (4,) and given.dtype.kind in "iu":
            resolved = ((arrangement.cells >= given[::2]) & (arrangement.cells < given[1::2])).all(axis=1)
        elif given.dtype == bool and given.shape in ((), arrangement.present.shape):
            resolved = np.broadcast_to(given, arrangement.present.shape)[arrangement.present]
        else:
            raise InputError(
                "walls must be True, False, a block of cells (i0, i1, j0, j1), or a boolean array like the layout"
            )
        return picture(self._state, np.asarray(resolved))
