"""Each kind of cell condensed to its rim. A cell with supports inside, or with convection, is a kind of its own."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fem2d.assembly import Additions, Condensation
from fem2d.runtime import map_threads, single_threaded, thread_count
from homogenize.control import Progress
from homogenize.parts.fields import Physics
from homogenize.parts.places import Convection, Samples, Supports
from homogenize.parts.tiling import Domain, Stretches, UnitCell
from meshing.support import Array, check_memory, equal_rows

from .rim import Rim

# The factors of interiors stay in memory for so many elements in all, at about 3 kB each. Others are made when needed.
_MOST_KEPT_ELEMENTS = 150_000
# From so many kinds on, each thread takes whole cells.
_MANY_KINDS = 8


class Variant(NamedTuple):
    """What makes a condensed cell, in a form that can be compared.

    Attributes
    ----------
    seams : a byte for each, which is 1 if the rim has it.
    wanted : the nodes that it must have.
    films : the stretches with convection, each as its half-edge, start, end and film coefficient.
    """

    unit: UnitCell
    seams: bytes
    wanted: tuple[int, ...] = ()
    films: tuple[tuple[int, float, float, float], ...] = ()

    @classmethod
    def plain(cls, unit: UnitCell) -> "Variant":
        return cls(unit, unit.has_seam.tobytes())

    def rim(self) -> Rim:
        return Rim(self.unit, np.frombuffer(self.seams, bool), np.array(self.wanted, np.int64))


@dataclass(frozen=True, eq=False)
class CondensedCell:
    rim: Rim
    condensation: Condensation
    has_film: bool


class Demands:
    """The variant of each cell that is `resolved`: `variants[of_cell[cell]]`. The others have -1."""

    def __init__(self, domain: Domain, resolved: Array, supports: Supports, convection: Sequence[Convection]) -> None:
        self.domain = domain
        self.rims: dict[Variant, Rim] = {}
        wanted = self._wanted_nodes(supports)
        films = _films_by_cell(convection)
        listed = {Variant.plain(unit): kind for kind, unit in enumerate(domain.units)}
        plain = list(listed)
        of_cell = domain.kind.copy()
        for cell in wanted.keys() | films.keys():
            variant = plain[domain.kind[cell]]._replace(films=tuple(films.get(cell, ())))
            if cell in wanted:
                # Its unused seams go, so that nodes there are free to be held one by one.
                variant = variant._replace(seams=domain.joined(np.array([cell]))[0, :-1].tobytes(), wanted=wanted[cell])
            of_cell[cell] = listed.setdefault(variant, len(listed))
        used, numbers = np.unique(of_cell[resolved], return_inverse=True)
        variants = list(listed)
        self.variants = [variants[index] for index in used]
        self.of_cell = np.full(len(of_cell), -1)
        self.of_cell[resolved] = numbers

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Demands):
            return False
        return self.variants == other.variants and np.array_equal(self.of_cell, other.of_cell)

    def rim_of(self, variant: Variant) -> Rim:
        if variant not in self.rims:
            self.rims[variant] = variant.rim()
        return self.rims[variant]

    def _wanted_nodes(self, supports: Supports) -> dict[int, tuple[int, ...]]:
        """By cell, all the nodes that supports need; but only where its plain rim would not do for some."""
        entries = [(hold.carried.cell, hold.node, np.ones(len(hold.node), bool)) for hold in supports.holds]
        entries += [
            (tie.weights.cell, tie.weights.node, np.zeros(len(tie.weights.node), bool)) for tie in supports.ties
        ]
        if not entries:
            return {}
        cell, node, is_held = map(np.concatenate, zip(*entries))
        wanted = {}
        for rows in equal_rows(cell[:, None]):
            counts = self.rim_of(Variant.plain(self.domain.unit_of(cell[rows[0]]))).slot_counts[node[rows]]
            if (counts == 0).any() or (counts[is_held[rows]] > 1).any():
                wanted[int(cell[rows[0]])] = tuple(np.unique(node[rows]).tolist())
        return wanted


def _films_by_cell(convection: Sequence[Convection]) -> dict[int, list[tuple[int, float, float, float]]]:
    films = defaultdict(list)
    for part in convection:
        stretches = part.stretches
        # Rounded, so that cells that are cooled alike are equal.
        columns = [stretches.cell, stretches.edge, stretches.start.round(11), stretches.end.round(11)]
        for cell, edge, start, end in zip(*(column.tolist() for column in columns)):
            films[cell].append((edge, start, end, part.film))
    return films


def _film_matrices(variant: Variant) -> Additions:
    """∫ film × N_a N_b along the cooled stretches, by element."""
    if not variant.films:
        return Additions(np.empty(0, np.int64), np.empty((0, 6, 6)))
    edge, start, end, film = map(np.array, zip(*variant.films))
    whole = Stretches.whole(variant.unit, np.zeros_like(edge), np.zeros(len(edge)), edge)
    samples = Samples.along(replace(whole, start=start, end=end))
    on_edges = np.einsum("r,rp,rpa,rpb->rab", film, samples.weights, samples.shapes, samples.shapes)
    elements, row = np.unique(edge // 3, return_inverse=True)
    local = np.column_stack([edge % 3, (edge + 1) % 3, edge % 3 + 3])
    matrices = np.zeros((len(elements), 6, 6))
    np.add.at(matrices, (row[:, None, None], local[:, :, None], local[:, None, :]), on_edges)
    return Additions(elements, matrices)


def _remove_stiffness(matrix: Array, motions: Array) -> None:
    """K ← (1 − M Mᵀ) K (1 − M Mᵀ), for orthonormal motions M."""
    forces = matrix @ motions
    forces -= motions @ (motions.T @ forces) / 2
    matrix -= np.hstack([forces, motions]) @ np.hstack([motions, forces]).T


class Condenser:
    """Keeps the condensed cells of one solve for the next."""

    def __init__(self, physics: Physics) -> None:
        self.physics = physics
        self._known: dict[Variant, CondensedCell] = {}

    def condense(self, demands: Demands, progress: Progress) -> list[CondensedCell]:
        """By variant."""
        self._known = {variant: self._known[variant] for variant in demands.variants if variant in self._known}
        missing = [variant for variant in demands.variants if variant not in self._known]
        rims = [demands.rim_of(variant) for variant in missing]
        entries = sum((self.physics.components * len(rim)) ** 2 for rim in rims)
        check_memory(8.0 * entries, f"condensing {len(missing):,} kinds of cell")
        keep = sum(len(variant.unit.mesh.phase) for variant in demands.variants) <= _MOST_KEPT_ELEMENTS

        def condense(variant: Variant) -> None:
            progress.update(f"condensing cells, {len(self._known):,} of {len(demands.variants):,} kinds")
            self._known[variant] = self._condensed(variant, demands.rim_of(variant), keep)

        def condense_alone(variant: Variant) -> None:
            with single_threaded():
                condense(variant)

        if len(missing) >= _MANY_KINDS:
            map_threads(condense_alone, missing, thread_count())
        else:
            map_threads(condense, missing, 1)
        return [self._known[variant] for variant in demands.variants]

    def plain(self, unit: UnitCell) -> Condensation:
        """To all its seams."""
        variant = Variant.plain(unit)
        return (self._known.get(variant) or self._condensed(variant, variant.rim(), keep=True)).condensation

    def _condensed(self, variant: Variant, rim: Rim, keep: bool) -> CondensedCell:
        mesh = variant.unit.mesh
        law = self.physics.law(mesh)
        coefficients = law.operator.coefficients(law.moduli)
        condensation = Condensation(mesh, coefficients, rim.spread, _film_matrices(variant), keep)
        if not variant.films:
            # Round-off gives rigid motions a slight stiffness, which a slender part would feel.
            _remove_stiffness(condensation.matrix, self.physics.orthonormal_motions(rim.positions))
        return CondensedCell(rim, condensation, bool(variant.films))
