"""The syntax of Abaqus input files: its keyword lines ignore case and blanks, and may be cut short."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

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
        raise ValueError(f"{word!r} is short for any of {candidates}: write it out")
    return candidates[0] if candidates else word


def _keyword_card(line: str, number: int) -> Card:
    written, *entries = re.findall(r'(?:"[^"]*"|[^,])+', line[1:]) or [""]
    card = Card(_spelled_out(key(written), _KEYWORDS), written=written.strip(), line=number)
    for name, _, value in (entry.partition("=") for entry in entries if entry.strip()):
        card.options[_spelled_out(key(name), _PARAMETERS.get(card.keyword, "").split())] = value.strip().strip('"')
    return card


def _statements(deck: Deck) -> Iterator[Card | list[str]]:
    """Keyword lines and the cells of data lines, with included files in their places."""
    lines = [(n, line) for n, text in enumerate(deck.lines(), 1) if (line := text.strip()) and line[:2] != "**"]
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
    known = _PARAMETERS.get(_keyword_card(keyword_line, 0).keyword, "").split()
    first = key(line.partition(",")[0])
    return not line.startswith("*") and (
        "=" in line or len(first) > 2 and any(name.startswith(first) for name in known)
    )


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
