"""The model in an Abaqus input file: its parts, instances, sets and sections."""

import cmath
import itertools
import math
import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from meshing.support import Array, warn

from .abaqus_cards import GENERATORS, HARMLESS, SECTIONS, STIFFENING, Card, cards, key, real
from .contents import Contents, DamagedError, by_width, unsupported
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
        copies = dict(self.nodes), dict(self.elements), list(self.sets), list(self.sections), dict(self.orientations)
        return _Scope(*copies, placement)

    @property
    def angle(self) -> float:
        """The degrees by which an instance is turned about z."""
        if len(self.placement) < 2:
            return 0.0
        x, y, z, x2, y2, z2, angle = self.placement[1]
        if angle % 360 and abs(complex(x2 - x, y2 - y)) > 1e-6 * abs(z2 - z):
            raise ValueError("an instance is turned out of the plane, so the mesh is 3D")
        return angle if z2 > z else -angle

    def points(self) -> Array:
        points = np.array(list(self.nodes.values())).reshape(-1, 3)
        points += [*self.placement[0], 0, 0][:3] if self.placement else 0
        if self.angle:
            pivot = complex(*self.placement[1][:2])
            turned = pivot + cmath.rect(1, math.radians(self.angle)) * (points[:, :2] @ (1, 1j) - pivot)
            points[:, 0] = turned.real
            points[:, 1] = turned.imag
        return points


def read_abaqus(deck: Deck) -> Contents:
    model = current = _Scope()
    parts: dict[str, _Scope] = {}
    instances: dict[str, _Scope] = {}
    unread: list[str] = []
    unclosed = 0
    in_step = False
    in_material = False
    for card in cards(deck):
        try:
            if card.keyword == "part":
                current = parts[key(card.options["name"])] = _Scope()
            elif card.keyword == "instance":
                name = key(card.options.get("name", str(len(instances))))
                current = instances[name] = parts[key(card.options["part"])].instance(card.rows)
            elif card.keyword in ("endpart", "endinstance"):
                current = model
            elif card.keyword in ("step", "endstep", "assembly", "endassembly"):
                in_step = card.keyword == "step"
            elif not _apply(card, current, unread):
                # What follows *Material or *Step describes these, and not the cell.
                if card.keyword in STIFFENING or not (in_step or in_material or card.keyword in HARMLESS):
                    unread.append(f"*{card.written}")
                in_material |= card.keyword == "material"
                continue
        except (KeyError, IndexError, ValueError) as error:
            problem = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"in the card *{card.written} at line {card.line}: {problem}") from None
        in_material = False
        unclosed += (card.keyword in ("part", "assembly")) - (card.keyword in ("endpart", "endassembly"))
    if unclosed > 0:
        raise DamagedError("a *Part or the *Assembly is not closed")
    if unread:
        warn(f"these can bear on the stiffness, and are left out: {', '.join(dict.fromkeys(unread))}")
    return _Assembly({"": model} | (instances or parts)).contents()


def _apply(card: Card, scope: _Scope, unread: list[str]) -> bool:
    """Returns whether the card was understood."""
    if card.keyword in ("elset", *SECTIONS) and "elset" not in card.options:
        raise KeyError("elset")
    if card.keyword == "node":
        if not "rectangular".startswith(key(card.options.get("system", "r"))):
            raise ValueError("only Cartesian nodes are supported")
        scope.nodes |= {int(row[0]): [*map(real, row[1:4]), 0.0, 0.0, 0.0][:3] for row in card.rows if row[0]}
    elif card.keyword == "element":
        _add_elements(card, scope, unread)
    elif card.keyword == "elset":
        scope.sets.append(card)
    elif card.keyword in SECTIONS:
        scope.sections.append(card)
    elif card.keyword == "orientation":
        scope.orientations[key(card.options["name"])] = card
    elif card.keyword in GENERATORS or (card.keyword == "system" and card.rows):
        raise ValueError("this is not supported: write the nodes and elements out in full")
    else:
        return card.keyword == "system"
    return True


def _add_elements(card: Card, scope: _Scope, unread: list[str]) -> None:
    kind = key(card.options["type"]).upper()
    name = card.options.get("elset", "")
    labels = []
    if plane := _PLANE.match(kind):
        width = int(plane[1]) + 1
        row = list[int]()
        for cells in card.rows:
            row += [int(cell) for cell in cells if cell]
            if len(row) >= width:
                if any(row[width:]):
                    raise ValueError(f"element {row[0]} has more nodes than a {kind}")
                scope.elements[row[0]] = row[1:width]
                labels.append(str(row[0]))
                row = []
        if row:
            raise DamagedError(f"element {row[0]} lacks nodes")
    elif not _LINE_OR_POINT.match(kind):
        raise unsupported(kind, 3 if _SOLID.match(kind) else 2)
    elif not (kind.startswith("T3D") and _GMSH_ENTITY.fullmatch(key(name))):
        unread.append(f"the {kind} elements" + f" of the set {name}" * bool(name))
    if name:
        scope.sets.append(replace(card, options={"elset": name}, rows=[labels]))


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
        elements = list[list[int]]()
        for scope in self.scopes.values():
            index = {label: k for k, label in enumerate(scope.nodes, sum(map(len, points)))}
            points.append(scope.points())
            try:
                elements += [[index[label] for label in nodes] for nodes in scope.elements.values()]
            except KeyError as error:
                raise ValueError(f"an element refers to node {error}, which the file does not define") from None
        blocks, order = by_width(elements)
        place = np.argsort(order)
        groups = {name: np.unique(place[members]) for name, members in (self._sections() or self._named_sets()).items()}
        return Contents(np.concatenate(points), blocks, groups)

    def _members(self, scope: str, name: str, within: tuple[tuple[str, str], ...] = ()) -> list[int]:
        """The elements that a label or the name of a set stands for; in the model, also with an instance before it."""
        name = key(name).replace('"', "")
        if (scope, name) not in self.sets:
            if name.isdigit():
                return [self.index[scope][int(name)]] if int(name) in self.index[scope] else []
            inner = next((other for other in self.scopes if other and name.startswith(other + ".")), None)
            if scope or inner is None:
                raise ValueError(f"it refers to the set {name!r}, which it does not define")
            return self._members(inner, name[len(inner) + 1 :], within)
        found: list[int] = []
        for card in () if (scope, name) in within else self.sets[scope, name]:
            owner = key(card.options.get("instance", scope))
            if owner not in self.index:
                raise ValueError(f"the set {name!r} refers to the instance {owner!r}, which it does not define")
            labels = self.index[owner]
            for row in card.rows:
                if "generate" in card.options:
                    span = range(int(row[0]), int(row[1]) + 1, int(row[2]) if row[2:] else 1)
                    found += [
                        labels[k] for k in (span if len(span) < len(labels) else labels) if k in span and k in labels
                    ]
                else:
                    found += [k for cell in row if cell for k in self._members(owner, cell, (*within, (scope, name)))]
        return found

    def _sections(self) -> dict[str, list[int]]:
        """By material; and also by direction and thickness, where these differ within a material."""
        found: dict[str, dict[tuple[str, float], list[int]]] = defaultdict(lambda: defaultdict(list))
        spelling: dict[str, str] = {}
        for name, scope in self.scopes.items():
            for card in scope.sections:
                if members := self._members(name, card.options["elset"]):
                    material = card.options.get("material", card.options["elset"])
                    if "material" not in card.options or "nodalthickness" in card.options:
                        warn(f"the layers or thicknesses of the section of {card.options['elset']!r} are not read")
                    given = card.rows[0][0] if card.rows and "material" in card.options else ""
                    variant = self._direction(card, scope), real(given) or 1.0
                    found[spelling.setdefault(key(material), material)][variant] += members
        groups = {}
        turned = dict[str, str]()
        thicknesses = {}
        for material, variants in found.items():
            directions, depths = ({variant[k] for variant in variants} for k in (0, 1))
            for (direction, thickness), members in variants.items():
                name = material + f"@{direction or 0}" * (len(directions) > 1) + f" t={thickness:g}" * (len(depths) > 1)
                groups[name] = members
                thicknesses[name] = thickness
                turned |= {name: direction} if direction else {}
        if turned:
            warn(
                f"the sections have the orientations {turned}, in degrees or by name: apply them with Material.rotated"
            )
        if len(set(thicknesses.values())) > 1:
            warn(
                f"the sections have the thicknesses {thicknesses}, which a plane cell lacks: scale the materials by "
                f"them"
            )
        if groups and (bare := self.count - len({k for members in groups.values() for k in members})):
            raise ValueError(f"{bare} elements have no section: give each a material")
        return groups

    def _direction(self, section: Card, scope: _Scope) -> str:
        """The angle of a section's first axis, or "" for x; its orientation's name if that is no turn about z."""
        if "orientation" not in section.options:
            return ""
        name = section.options["orientation"]
        card = scope.orientations.get(key(name)) or self.scopes[""].orientations.get(key(name))
        if card is None:
            raise ValueError(f"it refers to the orientation {name!r}, which it does not define")
        plain = "rectangular".startswith(key(card.options.get("system", "r")))
        try:
            a, b, origin = np.reshape([*map(real, card.rows[0]), *[0.0] * 9][:9], (3, 3))
            axis, extra = [*map(real, card.rows[1]), 0.0][:2] if card.rows[1:] else (3, 0.0)
        except (ValueError, IndexError):  # A distribution gives each element its own.
            return name
        a = a - origin
        b = b - origin
        if not plain or "definition" in card.options or a[2] or b[2] or (extra and axis != 3):
            return name
        angle = math.degrees(math.atan2(a[1], a[0])) + extra * np.sign(np.cross(a, b)[2]) + scope.angle
        return f"{angle:g}" if (angle := round(angle, 4) % 180) else ""

    def _named_sets(self) -> dict[str, list[int]]:
        """Without sections: the sets of *Elset cards, helped out by those of *Element cards."""
        listed: dict[str, list[int]] = defaultdict(list)
        made: dict[str, list[int]] = defaultdict(list)
        spelling: dict[str, str] = {}
        for (scope, name), (card, *_) in self.sets.items():
            if "internal" not in card.options and (members := self._members(scope, name)):
                (listed if card.keyword == "elset" else made)[spelling.setdefault(name, card.options["elset"])] += (
                    members
                )
        proper = {k for members in listed.values() if len(set(members)) < self.count for k in members}
        if len(proper) == self.count or (listed and all(_GMSH_ENTITY.fullmatch(key(name)) for name in made)):
            return listed
        return listed if listed and len(made) < 2 else made | listed
