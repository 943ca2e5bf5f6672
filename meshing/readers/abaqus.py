"""Abaqus input files. meshio drops their sections and instances, which hold the phases and the positions."""

import cmath
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from meshing.support import Array, decode, existing_file, warn

from .groups import Contents, phases_from_groups

_PLANE = re.compile(r"(?:CPS|CPEG?|DC2D|DCC2D|AC2D|R3D|M3D|SFM3D|STRI|DS|S)([34689])")
_SOLID = re.compile(r"D?A?C+3D|SC[68]|COH3D")
_LINE_OR_POINT = re.compile(r"[TB]\d|R2D|RB[23]D|DC1D|MASS|ROTARYI|SPRING|DASHPOT|CONN|PIPE|GAP|HEATCAP")


@dataclass
class _Card:
    keyword: str
    options: dict[str, str]
    line: int
    rows: list[list[str]] = field(default_factory=list)


@dataclass
class _Part:
    """Sets are kept by their names in lower case, as Abaqus ignores case."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, list[int]] = field(default_factory=dict)
    sets: dict[str, list[int]] = field(default_factory=dict)
    sections: list[tuple[str, str]] = field(default_factory=list)
    # The spelling of the sets that can name phases: those of *Elset cards, and those of *Element cards.
    named: tuple[dict[str, str], dict[str, str]] = field(default_factory=lambda: ({}, {}))


def read_abaqus(path: Path, most_bytes: int) -> Contents:
    model = current = _Part()
    parts: dict[str, _Part] = {}
    instances: list[tuple[_Part, list[list[float]]]] = []
    unclosed = 0
    for card in _cards(path, most_bytes):
        try:
            if card.keyword == "part":
                current = parts[card.options["name"].lower()] = _Part()
            elif card.keyword == "instance":
                current = parts[card.options["part"].lower()]
                instances.append((current, [[_real(cell) for cell in row] for row in card.rows]))
            elif card.keyword in ("endpart", "endinstance"):
                current = model
            else:
                _apply(card, current)
        except (KeyError, IndexError, ValueError) as error:
            problem = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"in the card at line {card.line}: {problem}") from None
        unclosed += (card.keyword in ("part", "assembly")) - (card.keyword in ("endpart", "endassembly"))
    if unclosed > 0:
        raise ValueError("it is truncated: a *Part or the *Assembly is not closed")
    return _assemble([(model, []), *(instances or [(part, []) for part in parts.values()])])


def _cards(path: Path, most_bytes: int, depth: int = 0) -> Iterator[_Card]:
    """The keyword lines with their data. Data before the first keyword comes in a card without one."""
    card, unfinished = _Card("", {}, 0), ""
    for number, line in enumerate(decode(path.read_bytes()).split("\n"), 1):
        line = line.strip()
        if not line or line.startswith("**"):
            continue
        if unfinished and "=" not in line:
            raise ValueError(f"the keyword before line {number} ends in a comma, but is not continued")
        line, unfinished = unfinished + line, ""
        if not line.startswith("*"):
            card.rows.append([cell.strip().strip('"') for cell in line.rstrip(", ").split(",")])
            continue
        if line.endswith(","):
            unfinished = line
            continue
        keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', line[1:]) or [""]
        values = {
            key.strip().lower(): value.strip().strip('"') for key, _, value in (o.partition("=") for o in options)
        }
        new = _Card("".join(keyword.lower().split()), values, number)
        if new.keyword != "include":
            yield card
            card = new
        if "input" in values and new.keyword in ("include", "node", "element"):
            if depth > 5:
                raise ValueError("its files include each other without end")
            for included in _cards(existing_file(path.parent / values["input"], most_bytes), most_bytes, depth + 1):
                if included.keyword:
                    yield card
                    card = included
                else:
                    card.rows += included.rows
    yield card


def _real(cell: str) -> float:
    return float(cell.lower().replace("d", "e") or 0)


def _apply(card: _Card, part: _Part) -> None:
    options = card.options
    if card.keyword == "node":
        if options.get("system", "r").lower() != "r":
            raise ValueError("only Cartesian nodes are supported")
        for row in card.rows:
            if len(row) < 3:
                raise ValueError(f"node {row[0]} lacks a coordinate, as if the file were truncated")
            part.nodes[int(row[0])] = [*map(_real, row[1:4]), 0.0][:3]
    elif card.keyword == "element":
        kind = options["type"].upper()
        if _SOLID.match(kind):
            raise ValueError(f"the mesh is 3D, with elements of type {kind}")
        labels = []
        if plane := _PLANE.match(kind):
            width, numbers = int(plane[1]) + 1, [int(cell) for row in card.rows for cell in row]
            if len(numbers) % width:
                raise ValueError(f"a {kind} element lacks nodes, as if the file were truncated")
            labels = numbers[::width]
            part.elements |= {numbers[k]: numbers[k + 1 : k + width] for k in range(0, len(numbers), width)}
        elif not _LINE_OR_POINT.match(kind):
            raise ValueError(f"elements of type {kind} are not plane triangles or quadrilaterals")
        if "elset" in options:
            part.sets.setdefault(options["elset"].lower(), []).extend(labels)
            part.named[1][options["elset"].lower()] = options["elset"]
    elif card.keyword == "elset" and "instance" not in options:
        members = part.sets.setdefault(options["elset"].lower(), [])
        for row in card.rows:
            if "generate" in options:
                members += range(
                    int(row[0]), min(int(row[1]), max(part.elements, default=0)) + 1, int(row[2]) if row[2:] else 1
                )
            else:
                members += [
                    label
                    for cell in row
                    if cell
                    for label in ([int(cell)] if cell.isdigit() else part.sets.get(cell.lower(), []))
                ]
        if "internal" not in options:
            part.named[0][options["elset"].lower()] = options["elset"]
    elif card.keyword in ("solidsection", "shellsection", "membranesection") and "material" in options:
        part.sections.append((options["elset"].lower(), options["material"]))
        if "orientation" in options:
            warn(f"the orientation of the section of {options['material']!r} is not read: use Material.rotated")
    elif card.keyword in ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy") or (
        card.keyword == "system" and card.rows
    ):
        raise ValueError(f"*{card.keyword} is not supported: write the nodes and elements out in full")


def _placed(points: Array, rows: list[list[float]]) -> Array:
    """The nodes of an instance: a row for its translation, and one for its rotation."""
    if rows:
        points = points + [*rows[0], 0, 0][:3]
    if len(rows) > 1:
        x, y, z, x2, y2, z2, angle = rows[1]
        if abs(complex(x2 - x, y2 - y)) > 1e-6 * abs(z2 - z):
            raise ValueError("an instance is turned out of the plane, so the mesh is 3D")
        turn = cmath.rect(1, math.radians(angle if z2 > z else -angle))
        turned = complex(x, y) + turn * (points[:, 0] + 1j * points[:, 1] - complex(x, y))
        points = np.column_stack([turned.real, turned.imag, points[:, 2]])
    return points


def _assemble(instances: list[tuple[_Part, list[list[float]]]]) -> Contents:
    points = [np.empty((0, 3))]
    elements: list[list[int]] = []
    # Three ways to name phases, in order of preference: sections, *Elset cards, and the sets of *Element cards.
    namings: list[dict[str, list[int]]] = [{}, {}, {}]
    spelling: dict[str, str] = {}
    for part, placement in instances:
        node_index = {label: k for k, label in enumerate(part.nodes, sum(map(len, points)))}
        element_index = {label: k for k, label in enumerate(part.elements, len(elements))}
        points.append(_placed(np.array(list(part.nodes.values())).reshape(-1, 3), placement))
        try:
            elements += [[node_index[label] for label in nodes] for nodes in part.elements.values()]
            for naming, pairs in zip(namings, (part.sections, part.named[0].items(), part.named[1].items())):
                for key, name in pairs:
                    members = [element_index[label] for label in part.sets[key] if label in element_index]
                    naming.setdefault(spelling.setdefault(name.lower(), name), []).extend(members)
        except KeyError as error:
            raise ValueError(f"it refers to the node or set {error}, which it does not define") from None
    phase, names = np.zeros(len(elements), np.int64), ["matrix"]
    for naming in namings:
        groups = {name: np.unique(members) for name, members in naming.items() if members}
        if groups:
            phase, names = phases_from_groups(groups, len(elements))
            if naming is namings[0] and (phase < 0).any():
                raise ValueError(f"{np.count_nonzero(phase < 0)} elements have no section: give each a material")
            names = list(dict.fromkeys([*names, "matrix"]))
            phase[phase < 0] = names.index("matrix")
            break
    widths = np.array([len(nodes) for nodes in elements])
    blocks = [np.array([nodes for nodes in elements if len(nodes) == width]) for width in np.unique(widths)]
    return Contents(np.concatenate(points), blocks, phase[np.argsort(widths, kind="stable")], names)
