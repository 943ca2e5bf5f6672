"""A finite part made of whole cells."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fem2d.assembly import GroupSystem
from fem2d.solver import NotPositiveDefiniteError
from homogenize.interface import check_balance, memory_errors_explained
from homogenize.materials import Material
from meshing.geometry import Cell
from meshing.mesh import Mesh
from meshing.support import InputError, TooLargeError, checks

from .arrangement import Arrangement, check_layout
from .body_loads import BodyLoads
from .comparison import Comparison
from .continuum import continuum_model
from .model import Model
from .multiscale import multiscale_model, warn_of_locking
from .outline import Supports, UnsuitedError, edge_loads
from .response import Response
from .state import State
from .unit_cell import UnitCell

_MODELS = ("classical", "gradient", "multiscale", "resolved")
# A comparison resolves the whole part if its factorization takes so many operations at most, about ten seconds.
_AFFORDABLE_OPERATIONS = 4e11
# Nor may the matrices of its cells have more entries.
_AFFORDABLE_ENTRIES = 4e8
# Otherwise its reference is the multiscale model with so many more layers.
_MORE_LAYERS = 2


class Part:
    """Copies of a cell, laid side by side.

    Parameters
    ----------
    cell, materials, plane : as for `solve`. The cell must have one load path.
    layout : `(nx, ny)`, or a boolean array indexed `[i, j]` along the lattice vectors. Cell (0, 0) is `cell` itself.
    size : that of the mesh of a `Cell`. By default the mesh is good to about 0.1% in C.

    >>> from meshing import Cell
    >>> bar = Part(Cell((1, 1)), Material.isotropic(E=100, nu=0), (4, 1), plane="stress")
    >>> response = bar.solve(displacements={"left": (0, 0)}, forces={"right": (1, 0)})
    >>> response.mean_displacement("right")[0].round(9).item()
    0.04
    """

    def __init__(
        self,
        cell: Cell | Mesh,
        materials: Material | Mapping[str, Material | None],
        layout: Any,
        *,
        plane: str,
        size: float | None = None,
    ) -> None:
        present = check_layout(layout)
        with memory_errors_explained():
            self._arrangement = Arrangement(present, UnitCell(cell, materials, plane, size))
        # By model, the last one that was built, and its last factorization.
        self._models: dict[str, tuple[int, Model]] = {}
        self._systems: dict[str, tuple[Model, GroupSystem]] = {}

    def __repr__(self) -> str:
        return f"Part({len(self._arrangement.cells):,} cells of {len(self._arrangement.unit.mesh.phase):,} elements)"

    def solve(
        self,
        *,
        displacements: Mapping[Any, Any],
        forces: Mapping[Any, Any] | None = None,
        gravity: Any = None,
        delta_T: Any = 0,
        model: str = "multiscale",
        skin: int = 1,
    ) -> Response:
        """The response to one load case. Another one on the same supports reuses the factorization.

        An edge is `"left"`, `"right"`, `"bottom"` or `"top"`: the outermost side of the layout. Or it is a function of
        arrays `(x, y)` that picks from the outline, of notches and windows too.

        Parameters
        ----------
        displacements : maps edges to `(ux, uy)`, with None for a free component.
        forces : maps edges to a total force per thickness, which is spread evenly over the edge's solid.
        gravity : an acceleration `(gx, gy)`.
        delta_T : the change of temperature: a number, or a function of arrays `(x, y)`.
        model : `"multiscale"`, `"resolved"`, `"classical"` or `"gradient"`.
        skin : the layers of cells that `"multiscale"` resolves.
        """
        body_loads = BodyLoads(self._arrangement, gravity, delta_T)
        with memory_errors_explained():
            built = self._model(model, skin)
            supports = Supports(built.outline, displacements)
            loads = edge_loads(built.outline, forces)
            system = self._system(model, built, supports)
            loads += built.loads(body_loads)
            try:
                x, round_off = system.solve(loads, supports.values)
            except NotPositiveDefiniteError:
                cause = "the part is too slender for double precision"
                raise InputError(cause, "shorten it, or thicken its walls") from None
            check_balance(round_off, "the part's equations")
            internal = system.forces(x)
            if model == "multiscale":
                warn_of_locking(built, x, internal, body_loads)
            return Response(model, State(built, x, body_loads), supports, x, internal - loads)

    def _model(self, name: str, skin: int) -> Model:
        if not isinstance(name, str) or name not in _MODELS:
            raise InputError(f"model must be one of {list(_MODELS)}, got {name!r}")
        skin = checks.whole_number(skin, "skin") if name == "multiscale" else 0
        if name not in self._models or self._models[name][0] != skin:
            self._models[name] = skin, self._build_model(name, skin)
        return self._models[name][1]

    def _build_model(self, name: str, skin: int) -> Model:
        arrangement = self._arrangement
        if name == "multiscale":
            return multiscale_model(arrangement, arrangement.skin(skin))
        if name == "resolved":
            return multiscale_model(arrangement, np.ones(len(arrangement.cells), bool))
        return continuum_model(arrangement, gradients=name == "gradient")

    def _system(self, name: str, model: Model, supports: Supports) -> GroupSystem:
        owner, system = self._systems.pop(name, (None, None))
        if system is None or owner is not model or not np.array_equal(system.fixed, supports.fixed):
            del system  # Its memory goes before that of the next is spent.
            supports.check_rigid_motions(model.outline.positions, model.body)
            system = model.system(supports.fixed)
        self._systems[name] = model, system
        return system

    def compare(
        self,
        *,
        displacements: Mapping[Any, Any],
        forces: Mapping[Any, Any] | None = None,
        gravity: Any = None,
        delta_T: Any = 0,
        skin: int = 1,
        edge: Any = None,
    ) -> Comparison:
        """The same loads under each model that can take them, with errors against the best one that is affordable.

        `edge` is the one whose displacement is compared: by default the first with a force, or the one that moves most.
        """
        if edge is None and isinstance(forces, Mapping):
            edge = next(iter(forces), None)
        skin = checks.whole_number(skin, "skin")
        runs = {name: (name, skin) for name in _MODELS}
        responses = {}
        seconds = {}
        left_out = {}
        if not self._can_afford_resolved(displacements):
            del runs["resolved"]
            left_out["resolved"] = 'it would take too long or too much memory; solve(model="resolved") tries it'
            runs[f"multiscale, skin={skin + _MORE_LAYERS}"] = "multiscale", skin + _MORE_LAYERS
        for label, (model, layers) in runs.items():
            start = time.perf_counter()
            try:
                response = self.solve(
                    displacements=displacements,
                    forces=forces,
                    gravity=gravity,
                    delta_T=delta_T,
                    model=model,
                    skin=layers,
                )
                if edge is not None:
                    response.mean_displacement(edge)
            except (UnsuitedError, TooLargeError) as error:
                if label == "multiscale":
                    raise
                left_out[label] = error.cause
            else:
                responses[label] = response
                seconds[label] = time.perf_counter() - start
        return Comparison(responses, seconds, left_out, edge)

    def _can_afford_resolved(self, displacements: Any) -> bool:
        if len(self._arrangement.cells) * (2.0 * len(self._arrangement.unit.boundary)) ** 2 > _AFFORDABLE_ENTRIES:
            return False
        with suppress(TooLargeError):
            model = self._model("resolved", 0)
            system = self._system("resolved", model, Supports(model.outline, displacements))
            return system.operations <= _AFFORDABLE_OPERATIONS
        return False
