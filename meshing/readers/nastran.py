"""Nastran bulk data, in small, large and free fields."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from meshing.support import Array, InputError, warn

from .contents import Contents, by_width, damaged, indices_of, unsupported
from .sources import Deck

# By card: the number of nodes, and the field of its material angle.
_SURFACES = {"CTRIA3": (3, 5), "CTRIAR": (3, 5), "CTRIA6": (6, 8), "CQUAD4": (4, 6), "CQUADR": (4, 6),
             "CQUAD8": (8, 14), "CQUAD9": (9, 11), "CQUAD": (9, 11), "CPLSTN3": (3, 5), "CPLSTN4": (4, 6),
             "CPLSTN6": (6, 8), "CPLSTN8": (8, 10)}  # fmt: skip
_SOLIDS = ("CTETRA", "CHEXA", "CPENTA", "CPYRA")
# Materials, loads, supports and settings, none of which make the cell.
_HARMLESS = ("MAT", "PARAM", "SPC", "FORCE", "MOMENT", "PLOAD", "LOAD", "GRAV", "TEMP", "EIG", "TABLE", "CORD", "SET",
             "NLPARM", "PSOLID", "PLPLANE", "PPLANE", "PLOTEL", "SUPORT", "MDLPRM")  # fmt: skip


@dataclass
class _Model:
    """What the cards have given so far.

    Attributes
    ----------
    nodes : positions by label.
    elements, properties, orientations : by plane element, its nodes' labels, its property, and "" or "@" and its angle.
    thicknesses : those of all shell properties.
    unread : what could bear on the stiffness.
    """

    by_gmsh: bool
    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: list[list[int]] = field(default_factory=list)
    properties: list[int] = field(default_factory=list)
    orientations: list[str] = field(default_factory=list)
    thicknesses: set[float] = field(default_factory=set)
    unread: set[str] = field(default_factory=set)

    def take(self, name: str, fields: list[str]) -> None:
        if name in ("GRID", "GRDSET"):
            self._take_node(name, fields)
        elif name in _SURFACES:
            self._take_element(name, fields)
        elif name.startswith(_SOLIDS):
            raise unsupported(name, 3)
        elif name == "PSHELL":
            self.thicknesses.add(_real(fields[2]))
        elif not name.startswith(_HARMLESS) and not (self.by_gmsh and name == "CBAR"):  # gmsh writes curves as bars.
            self.unread.add(name)

    def _take_node(self, name: str, fields: list[str]) -> None:
        label, system, *position = fields[:5]
        if int(system or 0):
            raise InputError(f"node {label} is given in a local coordinate system", "export in the basic one")
        if name == "GRID":
            self.nodes[int(label)] = [_real(text) for text in position]

    def _take_element(self, name: str, fields: list[str]) -> None:
        node_count, angle_field = _SURFACES[name]
        self.elements.append(_element_nodes(name, fields[0], fields[2 : 2 + node_count]))
        self.properties.append(int(fields[1] or 0))
        self.orientations.append(_orientation(fields[angle_field]))
        if name.startswith(("CTRIA", "CQUAD")) and node_count < 9 and any(fields[10:14]):
            self.unread.add("the thicknesses at the corners of elements")


def read_nastran(deck: Deck) -> Contents:
    lines = deck.lines()
    model = _Model(by_gmsh=lines[0].startswith("$ Created by Gmsh"))
    for name, *fields in _cards(deck, _bulk_data(lines, model.by_gmsh)):
        # Fields at the end of a card may be left out.
        model.take(name, fields + [""] * 16)
    _warn_of_unread(model)
    blocks, order = by_width(model.elements)
    labels = np.array(list(model.nodes), np.int64)
    points = np.array(list(model.nodes.values())).reshape(-1, 3)
    contents = Contents(points, [indices_of(labels, block) for block in blocks])
    contents.data["nastran:ref"] = np.array(model.properties, np.int64)[order]
    if any(model.orientations):
        contents.groups = _groups_by_angle(model, order)
    return contents


def _bulk_data(lines: list[str], by_gmsh: bool) -> list[str]:
    """The lines after BEGIN BULK. A file without that is all bulk data, and unless gmsh wrote it, needs no end."""
    start = next((k + 1 for k, line in enumerate(lines) if re.match(r"\s*BEGIN\s+BULK", line, re.IGNORECASE)), 0)
    if (start or by_gmsh) and not any(map(_is_end, lines)):
        raise damaged("ENDDATA is missing")
    return lines[start:]


def _is_end(line: str) -> bool:
    return line.upper().lstrip().startswith("ENDDATA")


def _warn_of_unread(model: _Model) -> None:
    if model.unread:
        warn(f"these can bear on the stiffness, and are left out: {', '.join(sorted(model.unread))}")
    if len(model.thicknesses) > 1:
        thicknesses = sorted(model.thicknesses)
        warn(f"the properties have the thicknesses {thicknesses}, which are not read: scale the materials by them")


def _groups_by_angle(model: _Model, order: Array) -> dict[str, Array]:
    names = np.array([f"{number}{angle}" for number, angle in zip(model.properties, model.orientations)])[order]
    groups = {str(name): np.flatnonzero(names == name) for name in np.unique(names)}
    warn(
        f"the phases {list(groups)} are parted by material angle, "
        "which Nastran measures from each element's first edge or in a coordinate system: "
        "turn their materials with Material.rotated"
    )
    return groups


def _element_nodes(name: str, label: str, fields: list[str]) -> list[int]:
    nodes = [int(text) for text in fields if text and int(text)]
    allowed = (3, 6) if len(fields) in (3, 6) else (4, 8, 9)
    if len(nodes) not in allowed or not all(fields[: len(nodes)]):
        raise InputError(f"the {name} element {label} lacks some of its nodes")
    return nodes


def _orientation(text: str) -> str:
    if text and "." not in text:
        return f"@system{text}"
    return f"@{_real(text):g}" if _real(text) else ""


def _real(text: str) -> float:
    """Nastran may leave out the E of an exponent."""
    return float(re.sub(r"(?<=[\d.])(?=[+-])", "e", text.lower().replace("d", "e")) or 0)


def _cards(deck: Deck, lines: list[str]) -> Iterator[list[str]]:
    """Each card's name and its fields, continuation lines included."""
    card: list[str] = []
    for line in lines:
        line = line.partition("$")[0].rstrip().expandtabs(8)
        if not line:
            continue
        if _is_end(line):
            break
        include = re.match(r"\s*INCLUDE\s+['\"]?([^'\"]+)", line, re.IGNORECASE)
        if include:
            inner = deck.included(include[1])
            yield from _cards(inner, inner.lines())
            continue
        head, fields = _split_line(line)
        starts_card = head and head[0] not in "+*"
        if starts_card:
            if card:
                yield card
            card = [head.rstrip("*")]
        if card:
            card += fields
    if card:
        yield card


def _split_line(line: str) -> tuple[str, list[str]]:
    """The first field, and the data fields: eight small ones, or four large ones after a star."""
    is_free = "," in line
    head = line.partition(",")[0] if is_free else line[:8]
    head = head.strip().upper()
    count = 4 if "*" in head else 8
    if not is_free:
        width = 64 // count
        return head, [line[start : start + width].strip() for start in range(8, 72, width)]
    fields = [text.strip() for text in line.split(",")[1:]]
    # A line that runs on past its tenth field has no continuation mark.
    if len(fields) > count + 1:
        return head, fields
    return head, (fields + [""] * count)[:count]
