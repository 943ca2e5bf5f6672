"""What the results of `solve` and of `conduct` share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from homogenize.export import write_local
from homogenize.interface import LocalFields, memory_errors_explained, plots
from homogenize.results import FieldValues, Overlay
from homogenize.tensors import constants
from meshing.support import Array, FilePath, InputError, checks, warn

from .fields import Peaks, drawn_cells, find_peaks, picture, shaped, walls
from .hot_spots import Sites, hot_spots
from .models import Case, Solution
from .places import Selection, name_of, pick

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Unless the user says otherwise, walls are shown where the whole part has at most so many elements.
MOST_DRAWN = 150_000
# The same for a file, as ParaView takes more than a plot does.
_MOST_WRITTEN = 1_000_000
# Of the peak: the search may skip cells that pass it by less, or by less than the error of the solve.
_LEAST_SLACK = 1e-7


class Solved:
    """Of its case it keeps plain data alone: no factorization, and none of the user's functions."""

    def __init__(self, case: Case, solution: Solution) -> None:
        self.dofs = solution.dofs
        self.error = solution.error
        self._solution = solution
        self._state = solution.state
        self._marks = case.marks
        self._sites = Sites.of(case)
        self._acts_on_walls = not (case.supports.on_outline and case.loads.on_outline)
        self._found_peaks: dict[str, Peaks] = {}

    def _select(self, place: Any, walls: bool = False) -> Selection:
        return pick(self._state.domain, place, f"the place {name_of(place)}", walls)

    def cell(self, i: int, j: int) -> LocalFields:
        """The fields in one cell, where it lies in the part."""
        wanted = [checks.whole_number(index, name, least=0) for index, name in ((i, "i"), (j, "j"))]
        found = np.flatnonzero((self._state.domain.arrangement.cells == wanted).all(axis=1))
        if not len(found):
            raise InputError(f"the layout has no cell ({i}, {j})")
        return LocalFields(**vars(walls(self._state, found)))

    def _peaks(self, name: str) -> Peaks:
        fields = self._state.physics.fields
        if not isinstance(name, str) or name not in fields:
            raise InputError(f"name must be one of the fields {list(fields)}, got {name!r}")
        if name not in self._found_peaks:
            self._found_peaks[name] = find_peaks(self._state, name, max(_LEAST_SLACK, self.error or 0))
        return self._found_peaks[name]

    def _doubts(self, name: str) -> list[str]:
        """Why the peak of a field is no result."""
        spots = (
            []
            if name == self._state.physics.fields[0]
            else hot_spots(self._peaks(name), self._sites, self._state.domain)
        )
        if not spots:
            return []
        return [f"the peak of {name} depends on the mesh, and grows as that is refined: {'; '.join(spots)}"]

    def _peak(self, name: str) -> dict[str, Any]:
        peaks = self._peaks(name)
        for doubt in self._doubts(name):
            warn(doubt)
        return {
            phase: constants.float_or_array(peak) for phase, peak in zip(peaks.names, shaped(name, peaks.values.copy()))
        }

    def _peak_position(self, name: str) -> dict[str, Array]:
        peaks = self._peaks(name)
        z = shaped(name, peaks.position)
        return dict(zip(peaks.names, np.stack([z.real, z.imag], axis=-1)))

    def _plot(self, name: str, component: str | None, deformed: bool | float, walls: Any) -> "Figure":
        fields, overlay = self._picture(walls, MOST_DRAWN)
        return plots().part_field(fields, overlay, name, component, deformed)

    def to_vtu(self, path: FilePath, *, walls: Any = None) -> None:
        """Write the fields for ParaView. `walls` is as for `plot`; cell means are the phase "cell means"."""
        write_local(self._picture(walls, _MOST_WRITTEN)[0], path)

    def _picture(self, walls: Any, most_elements: int) -> tuple[FieldValues, Overlay]:
        domain = self._state.domain
        with memory_errors_explained():
            fields, joined = picture(self._state, drawn_cells(domain, walls, most_elements))
        return fields, Overlay(self._marks, joined, domain.arrangement.length)
