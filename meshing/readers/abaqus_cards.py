"""The cards of Abaqus input files, and what their rows say. Keywords ignore case and blanks, and may be cut short."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from meshing.support import InputError

from .contents import damaged
from .sources import Deck

SECTIONS = ("solidsection", "shellsection", "membranesection", "shellgeneralsection")
GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
# These change the stiffness, and have no place in a cell of plane, bonded phases.
STIFFENING = (
    *"tie equation mpc embeddedelement rigidbody coupling kinematiccoupling contactpair contact rebar".split(),
    *"rebarlayer nodalthickness modelchange beamsection beamgeneralsection spring connectorsection".split(),
    *"cohesivesection gasketsection distribution foundation imperfection".split(),
)
# Materials, loads, supports, output and labels.
HARMLESS = (
    *"heading preprint material elastic density expansion conductivity specificheat nset surface boundary".split(),
    *"amplitude initialconditions sectioncontrols restart physicalconstants timepoints transform output".split(),
    *"elementoutput nodeoutput elprint elfile nodeprint nodefile cload dload dsload temperature static".split(),
    *"hourglassstiffness transverseshearstiffness surfaceinteraction surfacebehavior friction parameter".split(),
    *"distributiontable mass rotaryinertia".split(),
)
_KEYWORDS = (
    *"node element elset part endpart assembly endassembly instance endinstance include orientation system".split(),
    *("step", "endstep", *SECTIONS, *GENERATORS, *STIFFENING, *HARMLESS),
)
_SECTION_PARAMETERS = "elset material orientation composite controls offset nodalthickness"
_PARAMETERS = {
    "node": "nset system input",
    "element": "type elset input offset",
    "elset": "elset generate instance internal unsorted input",
    "part": "name",
    "instance": "name part instance library",
    "include": "input password",
    "orientation": "name system definition",
    **dict.fromkeys(SECTIONS, _SECTION_PARAMETERS),
}


@dataclass
class Card:
    """`keyword` and the keys of `options` are written out in full, in lower case and without blanks."""

    keyword: str
    options: dict[str, str] = field(default_factory=dict)
    written: str = ""
    line: int = 0
    rows: list[list[str]] = field(default_factory=list)


def key(name: str) -> str:
    return "".join(name.lower().split())


def _spelled_out(word: str, known: Sequence[str]) -> str:
    candidates = sorted((name for name in known if name.startswith(word)), key=len)
    if not all(name.startswith(candidates[0]) for name in candidates):
        raise InputError(f"{word!r} is short for any of {candidates}", "write it out")
    return candidates[0] if candidates else word


def _parameters_of(card: Card) -> list[str]:
    return _PARAMETERS.get(card.keyword, "").split()


def _keyword_card(line: str, number: int) -> Card:
    written, *entries = re.findall(r'(?:"[^"]*"|[^,])+', line[1:]) or [""]
    card = Card(_spelled_out(key(written), _KEYWORDS), written=written.strip(), line=number)
    known = _parameters_of(card)
    for entry in entries:
        if entry.strip():
            name, _, value = entry.partition("=")
            card.options[_spelled_out(key(name), known)] = value.strip().strip('"')
    return card


def _statements(deck: Deck) -> Iterator[Card | list[str]]:
    """Keyword lines and the cells of data lines, with included files in their places."""
    stripped = [line.strip() for line in deck.lines()]
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line and not line.startswith("**")]
    # As a stack, so that a keyword line can take the lines that continue it.
    lines.reverse()
    while lines:
        number, line = lines.pop()
        if not line.startswith("*"):
            yield [cell.strip() for cell in line.rstrip(", \t").split(",")]
            continue
        while line.endswith(",") and lines and _continues(line, lines[-1][1]):
            line += lines.pop()[1]
        card = _keyword_card(line, number)
        if card.keyword != "include":
            yield card
        if card.keyword in ("include", "node", "element", "elset") and "input" in card.options:
            yield from _statements(deck.included(card.options["input"]))


def _continues(keyword_line: str, line: str) -> bool:
    """Many programs end a whole keyword line in a comma, so the next line must look like parameters."""
    if line.startswith("*"):
        return False
    known = _parameters_of(_keyword_card(keyword_line, 0))
    first = key(line.partition(",")[0])
    starts_with_parameter = len(first) > 2 and any(name.startswith(first) for name in known)
    return "=" in line or starts_with_parameter


def cards(deck: Deck) -> Iterator[Card]:
    card = None
    for statement in _statements(deck):
        if isinstance(statement, Card):
            if card:
                yield card
            card = statement
        elif card:
            card.rows.append(statement)
    if card:
        yield card


def real(cell: str) -> float:
    return float(key(cell).replace("d", "e") or 0)


def reals(cells: Sequence[str], count: int) -> list[float]:
    """The first `count` numbers of a row. Those left out are zero."""
    numbers = list(map(real, cells))
    if len(numbers) == count:
        return numbers
    return (numbers + [0.0] * count)[:count]


def is_cartesian(card: Card) -> bool:
    return "rectangular".startswith(key(card.options.get("system", "r")))


def elements_of(card: Card, kind: str, node_count: int) -> Iterator[tuple[int, list[int]]]:
    """The label and the nodes of each element of an *Element card. One element may run over several rows."""
    numbers: list[int] = []
    for cells in card.rows:
        numbers += [int(cell) for cell in cells if cell]
        if len(numbers) > node_count:
            label = numbers[0]
            if any(numbers[1 + node_count :]):
                raise InputError(f"element {label} has more nodes than a {kind}")
            yield label, numbers[1 : 1 + node_count]
            numbers = []
    if numbers:
        raise damaged(f"element {numbers[0]} lacks nodes")


def generated(row: list[str], index: dict[int, int]) -> list[int]:
    """The entries of `index` for the labels from a first to a last one, in steps."""
    step = int(row[2]) if len(row) > 2 else 1
    span = range(int(row[0]), int(row[1]) + 1, step)
    # A span can be far longer than the mesh.
    candidates = span if len(span) < len(index) else index
    return [index[label] for label in candidates if label in span and label in index]


def turn_about_z(orientation: Card) -> float | None:
    """The degrees from x to the first axis of an *Orientation; None if it is no such turn."""
    try:
        a, b, origin = np.reshape(reals(orientation.rows[0], 9), (3, 3))
        axis, extra = reals(orientation.rows[1], 2) if len(orientation.rows) > 1 else (3, 0.0)
    except (ValueError, IndexError):  # A distribution gives each element its own.
        return None
    a = a - origin
    b = b - origin
    leaves_plane = a[2] or b[2] or (extra and axis != 3)
    if leaves_plane or not is_cartesian(orientation) or "definition" in orientation.options:
        return None
    return math.degrees(math.atan2(a[1], a[0])) + extra * np.sign(np.cross(a, b)[2])
