"""What every model takes, and what it gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from homogenize.control import Progress
from homogenize.parts.bases import BodyLoads, Condenser, Loading, PeriodicCell
from homogenize.parts.fields import Elastic, Physics, State
from homogenize.parts.places import Flow, Loads, Selection, Supports
from homogenize.parts.tiling import Domain, Tiling
from homogenize.results import Mark
from meshing.support import Array


class Workshop:
    """What the solves of one law on one set of meshes share. `kept` holds each model's work for its next solve.

    `rtol` is the tolerance that the meshes follow, or None if they are fixed.
    """

    def __init__(self, tiling: Tiling, physics: Physics, rtol: float | None) -> None:
        self.rtol = rtol
        self.tiling = tiling
        self.physics = physics
        self.condenser = Condenser(physics)
        self.kept: dict[str, Any] = {}

    @cached_property
    def periodic(self) -> PeriodicCell:
        assert isinstance(self.physics, Elastic)
        return PeriodicCell(self.tiling, self.physics)


@dataclass(frozen=True, eq=False)
class Case:
    """One set of supports and loads."""

    workshop: Workshop
    supports: Supports
    loads: Loads
    body: BodyLoads

    @property
    def domain(self) -> Domain:
        return self.supports.domain

    @property
    def physics(self) -> Physics:
        return self.workshop.physics

    @cached_property
    def loading(self) -> Loading:
        return Loading(self.domain, self.loads.nodal, self.body)

    @property
    def marks(self) -> list[Mark]:
        return [*self.supports.marks, *self.loads.marks, *self.body.marks()]


@dataclass(frozen=True, eq=False)
class Solution:
    """`reactions` are what the supports exert. `error` is against the resolved part, where the model knows it."""

    state: State
    dofs: int
    error: float | None
    reactions: list[Flow]

    def mean(self, selection: Selection) -> Array:
        return self.state.integral(selection.samples().averaging())

    def reaction(self, selection: Selection) -> Array:
        return sum((flow.within(selection) for flow in self.reactions), np.zeros(self.state.physics.components))


class Model(ABC):
    """It `resolves_walls` if the stresses in them are more than a continuum's guess."""

    resolves_walls = True

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def solve(self, case: Case, progress: Progress) -> Solution: ...
