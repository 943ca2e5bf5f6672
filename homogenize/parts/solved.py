"""What the results of `solve` and of `conduct` share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from homogenize.export import write_local
from homogenize.interface import LocalFields, memory_errors_explained, plots
from homogenize.recovery import Extremes, Question
from homogenize.results import FieldMap, Overlay
from meshing.support import Array, FilePath, InputError, checks, warn

from .fields import drawn_cells, picture
from .models import Case, Solution
from .places import Selection, name_of, pick
from .submodels import CellOfPart, Conditions, Reader

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Unless the user says otherwise, walls are shown where the whole part has at most so many elements.
MOST_DRAWN = 150_000
# The same for a file, as ParaView takes more than a plot does.
_MOST_WRITTEN = 1_000_000


class Solved:
    """Of its case it keeps plain data alone: no factorization, and none of the user's functions."""

    def __init__(self, case: Case, solution: Solution) -> None:
        self.dofs = solution.dofs
        self.error = solution.error
        self._solution = solution
        self._state = solution.state
        self._marks = case.marks
        self._conditions = Conditions.of(case.supports, case.loads, case.body, solution.reactions)
        self._rtol_of_meshes = case.workshop.rtol
        self._acts_on_walls = not (case.supports.on_outline and case.loads.on_outline)
        self._found: dict[tuple[Any, ...], Extremes] = {}

    def _select(self, place: Any, walls: bool = False) -> Selection:
        return pick(self._state.domain, place, f"the place {name_of(place)}", walls)

    def cell(self, i: int, j: int) -> LocalFields:
        """The fields in one cell, where it lies in the part."""
        wanted = [checks.whole_number(index, name, least=0) for index, name in ((i, "i"), (j, "j"))]
        found = np.flatnonzero((self._state.domain.arrangement.cells == wanted).all(axis=1))
        if not len(found):
            raise InputError(f"the layout has no cell ({i}, {j})")
        return LocalFields(CellOfPart(self._reader, int(found[0])))

    @property
    def _reader(self) -> Reader:
        return Reader(self._state, self._conditions, self._rtol_of_meshes, self.error)

    def _question(self, name: str, component: Any, both_ends: bool, radius: Any) -> Question:
        quantity = self._state.physics.quantities.named(name).only(component)
        return Question.checked(quantity, both_ends, radius, None, is_adaptive=self._rtol_of_meshes is not None)

    def _extremes(self, question: Question) -> Extremes:
        if question.key not in self._found:
            with memory_errors_explained():
                self._found[question.key] = self._reader.extremes(question)
        return self._found[question.key]

    def _doubts(self, question: Question) -> list[str]:
        """Why the answer is no result."""
        of_mesh = [] if question.rtol else self._reader.doubts(question.quantity)
        return [*of_mesh, *self._extremes(question).doubts(question)]

    def _search(self, name: str, component: Any, both_ends: bool, radius: Any) -> tuple[Extremes, Question]:
        question = self._question(name, component, both_ends, radius)
        for doubt in self._doubts(question):
            warn(doubt)
        return self._extremes(question), question

    def _peak(self, name: str, component: Any, radius: Any) -> dict[str, Any]:
        found, question = self._search(name, component, False, radius)
        return found.peaks(question)

    def _peak_position(self, name: str, component: Any, radius: Any) -> dict[str, Array]:
        question = self._question(name, component, False, radius)
        return self._extremes(question).peak_positions(question)

    def _ends(self, name: str, component: Any, radius: Any) -> dict[str, tuple[Any, Any]]:
        found, question = self._search(name, component, True, radius)
        return found.ends(question)

    def _plot(self, name: str, component: str | None, deformed: bool | float, walls: Any) -> "Figure":
        self._warn_of_locking(name)
        fields, overlay = self._picture(walls, MOST_DRAWN)
        return plots().part_field(fields, overlay, name, component, deformed)

    def to_vtu(self, path: FilePath, *, walls: Any = None) -> None:
        """Write the fields for ParaView. `walls` is as for `plot`; cell means are the phase "cell means"."""
        self._warn_of_locking(self._state.physics.flux)
        write_local(self._picture(walls, _MOST_WRITTEN)[0], path)

    def _warn_of_locking(self, name: str) -> None:
        for doubt in self._reader.doubts(self._state.physics.quantities.named(name)):
            warn(doubt)

    def _picture(self, walls: Any, most_elements: int) -> tuple[FieldMap, Overlay]:
        domain = self._state.domain
        with memory_errors_explained():
            fields, joined = picture(self._state, drawn_cells(domain, walls, most_elements))
        return fields, Overlay(self._marks, joined, domain.arrangement.length)
