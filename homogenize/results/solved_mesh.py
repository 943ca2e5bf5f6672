"""The mesh of a solve to a tolerance, from which its local fields are solved again."""

from dataclasses import dataclass, replace
from functools import partial

from homogenize.control import Sampler
from meshing.mesh import Lineage, Mesh, rotated_mesh
from meshing.support import Array

from .deferred import Deferred


@dataclass(frozen=True, eq=False, kw_only=True)
class SolvedMesh:
    """A mesh with a degree for each element.

    Attributes
    ----------
    correctors : the names of those that the result has.
    sample : where the elements of `result.mesh` lie in it.
    """

    mesh: Mesh
    degrees: Array
    correctors: tuple[str, ...]
    sample: Deferred[Lineage] = Deferred()

    @classmethod
    def of(cls, sampler: Sampler) -> "SolvedMesh | None":
        """None for a fixed mesh, whose correctors the result holds as they were solved."""
        if sampler.target is None:
            return None
        solution = sampler.solution
        names = tuple(name for part in solution.parts for name in part.correctors)
        sample = partial(sampler.lineage)
        return cls(mesh=solution.solid.mesh, degrees=solution.degrees, correctors=names, sample=sample)

    def rotated(self, turn: Array) -> "SolvedMesh":
        return replace(self, mesh=rotated_mesh(self.mesh, turn), sample=partial(getattr, self, "sample"))
