"""The model in an Abaqus input file: its parts, instances, sets and sections."""

import cmath
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from meshing.support import Array, InputError, as_input_error, warn

from .abaqus_cards import (
    GENERATORS,
    HARMLESS,
    SECTIONS,
    STIFFENING,
    Card,
    cards,
    elements_of,
    generated,
    is_cartesian,
    key,
    real,
    reals,
    turn_about_z,
)
from .contents import Contents, by_width, damaged, undefined_node, unsupported
from .sources import Deck

_PLANE = re.compile(r"(?:CPS|CPEG?|DC2D|DCC2D|AC2D|R3D|M3D|SFM3D|STRI|DS|S|C2D)([34689])")
_SOLID = re.compile(r"D?A?C+3D|SC[68]|COH3D")
_LINE_OR_POINT = re.compile(r"[TB]\d|R2D|RB[23]D|DC1D|MASS|ROTARYI|SPRING|DASHPOT|CONN|PIPE|GAP|HEATCAP")
# gmsh writes each surface and curve as a set, whatever its physical group.
_GMSH_ENTITY = re.compile(r"(surface|line|point)\d+")


@dataclass
class _Scope:
    """A part, an instance or the model. Sets and orientations are kept as cards, as they may come in any order."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, list[int]] = field(default_factory=dict)
    sets: list[Card] = field(default_factory=list)
    sections: list[Card] = field(default_factory=list)
    orientations: dict[str, Card] = field(default_factory=dict)
    # For an instance: a row for its translation, and one for its rotation.
    placement: list[list[float]] = field(default_factory=list)

    def instance(self, rows: list[list[str]]) -> "_Scope":
        placement = [[real(cell) for cell in row] for row in rows]
        return _Scope(
            dict(self.nodes),
            dict(self.elements),
            list(self.sets),
            list(self.sections),
            dict(self.orientations),
            placement,
        )

    @property
    def angle(self) -> float:
        """The degrees by which an instance is turned about z."""
        if len(self.placement) < 2:
            return 0.0
        x, y, z, x2, y2, z2, angle = self.placement[1]
        if angle % 360 and abs(complex(x2 - x, y2 - y)) > 1e-6 * abs(z2 - z):
            raise InputError("an instance is turned out of the plane, so the mesh is 3D")
        return angle if z2 > z else -angle

    def points(self) -> Array:
        points = np.array(list(self.nodes.values())).reshape(-1, 3)
        translation = [*self.placement[0], 0, 0][:3] if self.placement else 0
        points += translation
        if self.angle:
            pivot = complex(*self.placement[1][:2])
            turned = pivot + cmath.rect(1, math.radians(self.angle)) * (points[:, :2] @ (1, 1j) - pivot)
            points[:, 0] = turned.real
            points[:, 1] = turned.imag
        return points


def read_abaqus(deck: Deck) -> Contents:
    reader = _Reader()
    for card in cards(deck):
        try:
            reader.take(card)
        except (KeyError, IndexError, ValueError) as error:
            fault = (
                InputError(f"{error.args[0]!r} is missing") if isinstance(error, KeyError) else as_input_error(error)
            )
            raise fault.within(f"in the card *{card.written} at line {card.line}") from None
    if reader.unclosed > 0:
        raise damaged("a *Part or the *Assembly is not closed")
    if reader.unread:
        warn(f"these can bear on the stiffness, and are left out: {', '.join(dict.fromkeys(reader.unread))}")
    return _Assembly({"": reader.model} | (reader.instances or reader.parts)).contents()


class _Reader:
    """Sorts the cards into their scopes."""

    def __init__(self) -> None:
        self.model = _Scope()
        self.parts: dict[str, _Scope] = {}
        self.instances: dict[str, _Scope] = {}
        self.current = self.model
        self.unread: list[str] = []
        self.unclosed = 0
        self.in_step = False
        self.in_material = False

    def take(self, card: Card) -> None:
        if self._change_scope(card) or _apply(card, self.current, self.unread):
            self.in_material = False
            return
        # What follows *Material or *Step describes these, and not the cell.
        harmless = self.in_step or self.in_material or card.keyword in HARMLESS
        if card.keyword in STIFFENING or not harmless:
            self.unread.append(f"*{card.written}")
        if card.keyword == "material":
            self.in_material = True

    def _change_scope(self, card: Card) -> bool:
        """Returns whether the card opens or closes one."""
        if card.keyword == "part":
            self.current = _Scope()
            self.parts[key(card.options["name"])] = self.current
        elif card.keyword == "instance":
            self.current = self.parts[key(card.options["part"])].instance(card.rows)
            self.instances[key(card.options.get("name", str(len(self.instances))))] = self.current
        elif card.keyword in ("endpart", "endinstance"):
            self.current = self.model
        elif card.keyword in ("step", "endstep", "assembly", "endassembly"):
            self.in_step = card.keyword == "step"
        else:
            return False
        if card.keyword in ("part", "assembly"):
            self.unclosed += 1
        elif card.keyword in ("endpart", "endassembly"):
            self.unclosed -= 1
        return True


def _apply(card: Card, scope: _Scope, unread: list[str]) -> bool:
    """Returns whether the card was understood."""
    if card.keyword in ("elset", *SECTIONS) and "elset" not in card.options:
        raise KeyError("elset")
    if card.keyword == "node":
        if not is_cartesian(card):
            raise InputError("only Cartesian nodes are supported")
        scope.nodes |= {int(row[0]): reals(row[1:4], 3) for row in card.rows if row[0]}
    elif card.keyword == "element":
        _add_elements(card, scope, unread)
    elif card.keyword == "elset":
        scope.sets.append(card)
    elif card.keyword in SECTIONS:
        scope.sections.append(card)
    elif card.keyword == "orientation":
        scope.orientations[key(card.options["name"])] = card
    elif card.keyword in GENERATORS or (card.keyword == "system" and card.rows):
        raise InputError("this is not supported", "write the nodes and elements out in full")
    else:
        return card.keyword == "system"
    return True


def _add_elements(card: Card, scope: _Scope, unread: list[str]) -> None:
    kind = key(card.options["type"]).upper()
    name = card.options.get("elset", "")
    labels = []
    plane = _PLANE.match(kind)
    if plane:
        for label, nodes in elements_of(card, kind, node_count=int(plane[1])):
            scope.elements[label] = nodes
            labels.append(str(label))
    elif not _LINE_OR_POINT.match(kind):
        raise unsupported(kind, 3 if _SOLID.match(kind) else 2)
    elif not (kind.startswith("T3D") and _GMSH_ENTITY.fullmatch(key(name))):
        unread.append(f"the {kind} elements of the set {name}" if name else f"the {kind} elements")
    if name:
        scope.sets.append(replace(card, options={"elset": name}, rows=[labels]))


class _Variant(NamedTuple):
    """What sections of one material can differ in."""

    direction: str
    thickness: float


class _Assembly:
    """The plane elements of all scopes, numbered in turn. The model's scope has the name ""."""

    def __init__(self, scopes: dict[str, _Scope]) -> None:
        self.scopes = scopes
        counter = itertools.count()
        self.index = {name: {label: next(counter) for label in scope.elements} for name, scope in scopes.items()}
        self.count = next(counter)
        self.sets: dict[tuple[str, str], list[Card]] = defaultdict(list)
        for name, scope in scopes.items():
            for card in scope.sets:
                self.sets[name, key(card.options["elset"])].append(card)

    def contents(self) -> Contents:
        points = [np.empty((0, 3))]
        elements: list[list[int]] = []
        for scope in self.scopes.values():
            index = {label: k for k, label in enumerate(scope.nodes, sum(map(len, points)))}
            points.append(scope.points())
            try:
                elements += [[index[label] for label in nodes] for nodes in scope.elements.values()]
            except KeyError as error:
                raise undefined_node(error.args[0]) from None
        blocks, order = by_width(elements)
        place = np.argsort(order)
        named = self._sections() or self._named_sets()
        groups = {name: np.unique(place[members]) for name, members in named.items()}
        return Contents(np.concatenate(points), blocks, groups)

    def _members(self, scope: str, name: str, within: tuple[tuple[str, str], ...] = ()) -> list[int]:
        """The elements that a label or the name of a set stands for. `within` holds the sets that led here."""
        name = key(name).replace('"', "")
        if (scope, name) in within:
            return []
        if (scope, name) in self.sets:
            return self._members_of_set(scope, name, (*within, (scope, name)))
        if name.isdigit():
            labels = self.index[scope]
            return [labels[int(name)]] if int(name) in labels else []
        # In the model, the name of an instance may stand before it.
        inner = next((other for other in self.scopes if other and name.startswith(other + ".")), None)
        if scope or inner is None:
            raise InputError(f"it refers to the set {name!r}, which it does not define")
        return self._members(inner, name.removeprefix(inner + "."), within)

    def _members_of_set(self, scope: str, name: str, within: tuple[tuple[str, str], ...]) -> list[int]:
        found: list[int] = []
        for card in self.sets[scope, name]:
            owner = key(card.options.get("instance", scope))
            if owner not in self.index:
                raise InputError(f"the set {name!r} refers to the instance {owner!r}, which it does not define")
            for row in card.rows:
                if "generate" in card.options:
                    found += generated(row, self.index[owner])
                else:
                    found += [k for cell in row if cell for k in self._members(owner, cell, within)]
        return found

    def _sections(self) -> dict[str, list[int]]:
        """By material; and also by direction and thickness, where these differ within a material."""
        groups = {}
        variant_of = {}
        for material, variants in self._variants().items():
            for variant, members in variants.items():
                name = _name_variant(material, variant, variants)
                groups[name] = members
                variant_of[name] = variant
        _warn_of_variants(variant_of)
        bare = self.count - len({k for members in groups.values() for k in members})
        if groups and bare:
            raise InputError(f"{bare} elements have no section", "give each a material")
        return groups

    def _variants(self) -> dict[str, dict[_Variant, list[int]]]:
        """The elements of each variant of each material, which keeps its first spelling."""
        found: dict[str, dict[_Variant, list[int]]] = defaultdict(lambda: defaultdict(list))
        spelling: dict[str, str] = {}
        for name, scope in self.scopes.items():
            for card in scope.sections:
                members = self._members(name, card.options["elset"])
                if not members:
                    continue
                has_material = "material" in card.options
                material = card.options.get("material", card.options["elset"])
                if not has_material or "nodalthickness" in card.options:
                    warn(f"the layers or thicknesses of the section of {card.options['elset']!r} are not read")
                thickness = card.rows[0][0] if card.rows and has_material else ""
                variant = _Variant(self._direction(card, scope), real(thickness) or 1.0)
                found[spelling.setdefault(key(material), material)][variant] += members
        return found

    def _direction(self, section: Card, scope: _Scope) -> str:
        """The angle of a section's first axis, or "" for x; its orientation's name if that is no turn about z."""
        if "orientation" not in section.options:
            return ""
        name = section.options["orientation"]
        card = scope.orientations.get(key(name)) or self.scopes[""].orientations.get(key(name))
        if card is None:
            raise InputError(f"it refers to the orientation {name!r}, which it does not define")
        turn = turn_about_z(card)
        if turn is None:
            return name
        angle = round(turn + scope.angle, 4) % 180
        return f"{angle:g}" if angle else ""

    def _named_sets(self) -> dict[str, list[int]]:
        """Without sections: the sets of *Elset cards, helped out by those of *Element cards."""
        listed: dict[str, list[int]] = defaultdict(list)
        made: dict[str, list[int]] = defaultdict(list)
        spelling: dict[str, str] = {}
        for (scope, name), (card, *_) in self.sets.items():
            members = [] if "internal" in card.options else self._members(scope, name)
            if members:
                kind = listed if card.keyword == "elset" else made
                kind[spelling.setdefault(name, card.options["elset"])] += members
        in_proper_subsets = {k for members in listed.values() if len(set(members)) < self.count for k in members}
        made_say_nothing = len(made) < 2 or all(_GMSH_ENTITY.fullmatch(key(name)) for name in made)
        if len(in_proper_subsets) == self.count or (listed and made_say_nothing):
            return listed
        return made | listed


def _name_variant(material: str, variant: _Variant, among: Collection[_Variant]) -> str:
    name = material
    if any(other.direction != variant.direction for other in among):
        name += f"@{variant.direction or 0}"
    if len({other.thickness for other in among}) > 1:
        name += f" t={variant.thickness:g}"
    return name


def _warn_of_variants(variant_of: dict[str, _Variant]) -> None:
    turned = {name: variant.direction for name, variant in variant_of.items() if variant.direction}
    if turned:
        warn(f"the sections have the orientations {turned}, in degrees or by name: apply them with Material.rotated")
    thicknesses = {name: variant.thickness for name, variant in variant_of.items()}
    if len(set(thicknesses.values())) > 1:
        warn(f"the sections have the thicknesses {thicknesses}, which a plane cell lacks: scale the materials by them")
