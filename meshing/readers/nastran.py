"""Nastran bulk data, in small, large and free fields."""

import re
from collections.abc import Iterator

import numpy as np

from meshing.support import warn

from .contents import Contents, DamagedError, by_width, indices_of, unsupported
from .sources import Deck

# By card: the number of nodes, and the field of its material angle.
_SURFACES = {"CTRIA3": (3, 5), "CTRIAR": (3, 5), "CTRIA6": (6, 8), "CQUAD4": (4, 6), "CQUADR": (4, 6),
             "CQUAD8": (8, 14), "CQUAD9": (9, 11), "CQUAD": (9, 11), "CPLSTN3": (3, 5), "CPLSTN4": (4, 6),
             "CPLSTN6": (6, 8), "CPLSTN8": (8, 10)}  # fmt: skip
_SOLIDS = ("CTETRA", "CHEXA", "CPENTA", "CPYRA")
# Materials, loads, supports and settings, none of which make the cell.
_HARMLESS = ("MAT", "PARAM", "SPC", "FORCE", "MOMENT", "PLOAD", "LOAD", "GRAV", "TEMP", "EIG", "TABLE", "CORD", "SET",
             "NLPARM", "PSOLID", "PLPLANE", "PPLANE", "PLOTEL", "SUPORT", "MDLPRM")  # fmt: skip


def read_nastran(deck: Deck) -> Contents:
    lines = deck.lines()
    by_gmsh = lines[0].startswith("$ Created by Gmsh")
    start = next((k + 1 for k, line in enumerate(lines) if re.match(r"\s*BEGIN\s+BULK", line, re.IGNORECASE)), 0)
    if (start or by_gmsh) and not any(line.upper().lstrip().startswith("ENDDATA") for line in lines):
        raise DamagedError("ENDDATA is missing")
    nodes: dict[int, list[float]] = {}
    elements = []
    sections = []
    thicknesses = set()
    unread = set()
    for name, *fields in _cards(deck, lines[start:]):
        fields += [""] * 16
        if name in ("GRID", "GRDSET"):
            if int(fields[1] or 0):
                raise ValueError(f"node {fields[0]} is given in a local coordinate system: export in the basic one")
            nodes |= {int(fields[0]): [_real(text) for text in fields[2:5]]} if name == "GRID" else {}
        elif name in _SURFACES:
            count, angle = _SURFACES[name]
            elements.append(_element_nodes(name, fields[0], fields[2 : 2 + count]))
            sections.append((int(fields[1] or 0), _orientation(fields[angle])))
            if name.startswith(("CTRIA", "CQUAD")) and count < 9 and any(fields[10:14]):
                unread.add("the thicknesses at the corners of elements")
        elif name.startswith(_SOLIDS):
            raise unsupported(name, 3)
        elif name == "PSHELL":
            thicknesses.add(_real(fields[2]))
        elif not name.startswith(_HARMLESS) and not (by_gmsh and name == "CBAR"):  # gmsh writes curves as bars.
            unread.add(name)
    if unread:
        warn(f"these can bear on the stiffness, and are left out: {', '.join(sorted(unread))}")
    if len(thicknesses) > 1:
        warn(
            f"the properties have the thicknesses {sorted(thicknesses)}, which are not read: scale the materials by "
            f"them"
        )
    blocks, order = by_width(elements)
    labels = np.array(list(nodes), np.int64)
    contents = Contents(np.array(list(nodes.values())).reshape(-1, 3), [indices_of(labels, block) for block in blocks])
    contents.data["nastran:ref"] = np.array([section[0] for section in sections], np.int64)[order]
    if any(orientation for _, orientation in sections):
        names = np.array([f"{number}{orientation}" for number, orientation in sections])[order]
        contents.groups = {str(name): np.flatnonzero(names == name) for name in np.unique(names)}
        warn(
            f"the phases {list(contents.groups)} are parted by material angle, which Nastran measures from each "
            "element's first edge or in a coordinate system: turn their materials with Material.rotated"
        )
    return contents


def _element_nodes(name: str, label: str, fields: list[str]) -> list[int]:
    nodes = [int(text) for text in fields if text and int(text)]
    if len(nodes) not in ((3, 6) if len(fields) in (3, 6) else (4, 8, 9)) or not all(fields[: len(nodes)]):
        raise ValueError(f"the {name} element {label} lacks some of its nodes")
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
        if line.upper().lstrip().startswith("ENDDATA"):
            break
        if include := re.match(r"\s*INCLUDE\s+['\"]?([^'\"]+)", line, re.IGNORECASE):
            inner = deck.included(include[1])
            yield from _cards(inner, inner.lines())
            continue
        head = (line.partition(",")[0] if "," in line else line[:8]).strip().upper()
        count, width = (4, 16) if "*" in head else (8, 8)
        if "," in line:
            fields = [text.strip() for text in line.split(",")[1:]]
            # A line that runs on past its tenth field has no continuation mark.
            fields = fields if len(fields) > count + 1 else [*fields, *[""] * count][:count]
        else:
            fields = [line[8 + k * width : 8 + (k + 1) * width].strip() for k in range(count)]
        if head and head[0] not in "+*":
            if card:
                yield card
            card = [head.rstrip("*")]
        card += fields if card else []
    if card:
        yield card
