"""Input files of Abaqus and CalculiX: from their cards to a plane mesh."""

import re

import numpy as np

from meshing.readers.common import Contents, Deck, Tally, damaged, joined_by_width, not_supported, unsupported
from meshing.support import InputError

from .abaqus_cards import Card, cards, elements_of, is_cartesian, key
from .abaqus_keywords import GENERATORS, HARMLESS, PARAMETERS, SECTIONS
from .abaqus_scopes import Elements, Scope, Sets
from .abaqus_sections import GMSH_ENTITY, find_groups
from .shared import warn_of_mixed_states

# A family, and the number of nodes.
_PLANE = re.compile(r"(CPS|CPEG?|DC2D|DCC2D|AC2D|R3D|M3D|SFM3D|STRI|DS|S|C2D)([34689])")
_SOLID = re.compile(r"D?A?C+3D|SC[68]|COH3D")
_LINE_OR_POINT = re.compile(r"[TB]\d|R2D|RB[23]D|DC1D|MASS|ROTARYI|SPRING|DASHPOT|CONN|PIPE|GAP|HEATCAP")
# What the elements of a family obey. Those of other families each have a law of their own.
_STATES = {"CPE": "plane strain", **dict.fromkeys(("CPS", "M3D", "S", "STRI"), "plane stress")}


def read_abaqus(deck: Deck, tally: Tally) -> Contents:
    reader = _Reader(tally)
    for card in cards(deck):
        with card.named_in_errors():
            reader.take(card)
    if reader.unclosed > 0:
        raise damaged("a *Part or the *Assembly is not closed")
    scopes = {"": reader.model} | (reader.instances or reader.parts)
    elements = [group for scope in scopes.values() for group in scope.elements]
    # Instances repeat the elements of their parts.
    placed = Tally(deck.max_triangles)
    for group in elements:
        placed.add(len(group.rows), group.rows.shape[1] - 1)
    _check_states({group.kind for group in elements})
    contents = _assembled({name: scope.without_redefined_elements() for name, scope in scopes.items()})
    contents.unread = reader.unread
    return contents


def _assembled(scopes: dict[str, Scope]) -> Contents:
    points = []
    tables = []
    node_count = 0
    for scope in scopes.values():
        own_points, own_tables = scope.mesh()
        points.append(own_points)
        tables += [node_count + table for table in own_tables]
        node_count += len(own_points)
    blocks, order = joined_by_width(tables)
    place = np.argsort(order)
    groups = {name: place[members] for name, members in find_groups(scopes, Sets(scopes)).items()}
    return Contents(np.concatenate(points), blocks, groups)


def _check_states(kinds: set[str]) -> None:
    families = {kind: _PLANE.findall(kind)[0][0] for kind in sorted(kinds)}
    if len({_STATES.get(family, family) for family in families.values()}) > 1:
        named = [f"{kind} ({_STATES[family]})" if family in _STATES else kind for kind, family in families.items()]
        warn_of_mixed_states(named)


class _Reader:
    """Sorts the cards into their scopes."""

    def __init__(self, tally: Tally) -> None:
        self.tally = tally
        self.model = Scope()
        self.parts: dict[str, Scope] = {}
        self.instances: dict[str, Scope] = {}
        self.current = self.model
        self.unread: list[str] = []
        self.unclosed = 0

    def take(self, card: Card) -> None:
        if self._change_scope(card) or self._add_to_scope(card):
            known = PARAMETERS.get(card.keyword, card.options)
            self.unread += [f"the parameter {name} of *{card.written}" for name in card.options if name not in known]
        elif card.keyword not in HARMLESS:
            self.unread.append(f"*{card.written}")

    def _change_scope(self, card: Card) -> bool:
        """Returns whether the card opens or closes one."""
        if card.keyword == "part":
            self.current = Scope()
            self.parts[key(card.options["name"])] = self.current
        elif card.keyword == "instance":
            self.current = self.parts[key(card.options["part"])].instance(card.rows)
            self.instances[key(card.options.get("name", str(len(self.instances))))] = self.current
        elif card.keyword in ("endpart", "endinstance"):
            self.current = self.model
        elif card.keyword not in ("assembly", "endassembly"):
            return False
        if card.keyword in ("part", "assembly"):
            self.unclosed += 1
        elif card.keyword in ("endpart", "endassembly"):
            self.unclosed -= 1
        return True

    def _add_to_scope(self, card: Card) -> bool:
        """Returns whether the card was understood."""
        scope = self.current
        if card.keyword in ("elset", *SECTIONS) and "elset" not in card.options:
            raise KeyError("elset")
        if card.keyword == "node":
            if not is_cartesian(card):
                raise InputError("only Cartesian nodes are supported")
            scope.nodes.append(card)
        elif card.keyword == "element":
            self._add_elements(card)
        elif card.keyword == "elset":
            scope.sets.append(card)
        elif card.keyword in SECTIONS:
            scope.sections.append(card)
        elif card.keyword == "orientation":
            scope.orientations[key(card.options["name"])] = card
        elif card.keyword in GENERATORS or (card.keyword == "system" and card.rows):
            raise not_supported("this", "write the nodes and elements out in full")
        else:
            return card.keyword == "system"
        return True

    def _add_elements(self, card: Card) -> None:
        kind = key(card.options["type"]).upper()
        name = card.options.get("elset", "")
        plane = _PLANE.match(kind)
        if plane:
            self.current.elements.append(Elements(card, kind, elements_of(card, kind, int(plane[2]), self.tally)))
        elif not _LINE_OR_POINT.match(kind):
            raise unsupported(kind, 3 if _SOLID.match(kind) else 2)
        elif not (kind.startswith("T3D") and GMSH_ENTITY.fullmatch(key(name))):
            self.unread.append(f"the {kind} elements of the set {name}" if name else f"the {kind} elements")
        if name:
            self.current.sets.append(card)
