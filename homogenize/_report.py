"""A result as text, HTML, LaTeX and plain data."""

import html
import json
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from meshing._checks import Array, lattice_area

from . import _measure as measure
from ._files import atomic_write
from ._voigt import labels_of

if TYPE_CHECKING:
    from ._result import Result

NUMBERS = ("a", "density", "heat_capacity", "specific_heat", "solid_fraction", "dofs")
_ROUND_OFF = 1e-10
_MEANINGS = {
    "C": "stiffness",
    "G": "coupling of strain and its gradient, for this cut",
    "D": "gradient stiffness, for this cut",
    "beta": "thermal stress",
    "gamma": "coupling of temperature and strain gradient, for this cut",
    "kappa": "conductivity",
    "alpha": "thermal expansion",
    "G_invariant": "G for any cut",
    "D_invariant": "D for any cut",
    "gamma_invariant": "gamma for any cut",
    "D_positive": "the mean of D over all cuts",
}
_LATEX_ESCAPES = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
}


def _shown(result: "Result") -> dict[str, Array]:
    """The matrices, with zero for round-off and for what lies within the estimated error."""
    matrices, shown = result._matrices(), {}
    for name, matrix in matrices.items():
        scale = measure.scale(name, matrices, lattice_area(result.lattice))
        noise: Any = (result.error or {}).get(name, 0.0) * scale
        if name in ("C", "kappa"):
            # Soft directions are accurate in their own right, however small beside the largest entry.
            diagonal = np.abs(np.diag(matrix))
            noise = noise / scale * np.sqrt(np.outer(diagonal, diagonal)) * (1 - np.eye(len(matrix)))
            scale *= 1e-3
        shown[name] = np.where(np.abs(matrix) <= np.maximum(noise, _ROUND_OFF * scale), 0.0, matrix)
    return shown


def _heading(result: "Result") -> str:
    phases = ", ".join(f"{name} {fraction:.6g}" for name, fraction in result.phase_fractions.items())
    return f"Plane {result.plane}, {result.dofs:,} unknowns. Phase fractions: {phases}."


def _footnote(result: "Result") -> str:
    if result.error is None:
        return "The error is not estimated: solve with rtol for that."
    return "Errors are relative to a tensor's scale. Entries within the error are shown as 0."


def _tables(result: "Result") -> list[tuple[str, list[list[str]]]]:
    """Captions, and cells whose first row and first column are labels."""
    definite = {
        "D": result.D_is_positive_definite,
        "D_invariant": result.invariant.D_is_positive_definite,
        "D_positive": result.invariant.D_positive_is_positive_definite,
    }
    tables = []
    for name, matrix in _shown(result).items():
        notes = [_MEANINGS[name]]
        if name in definite:
            notes.append("positive definite" if definite[name] else "not positive definite")
        if result.error:
            notes.append(f"error {result.error[name]:.1e}")
        rows, columns = labels_of(matrix)
        body = [[label, *(f"{value:.6g}" for value in row)] for label, row in zip(rows, matrix)]
        tables.append((f"{name} ({'; '.join(notes)})", [["", *columns], *body]))
    return tables


def _numbers(result: "Result") -> list[tuple[str, str]]:
    return [(name, f"{getattr(result, name):.6g}") for name in NUMBERS[:-1] if getattr(result, name) is not None]


def as_text(result: "Result") -> str:
    blocks = [_heading(result)]
    for caption, cells in _tables(result):
        width = 2 + max(len(cell) for row in cells for cell in row)
        lines = [row[0].rjust(5) + "".join(cell.rjust(width) for cell in row[1:]) for row in cells]
        blocks.append("\n".join([caption, *lines]))
    blocks.append("\n".join(f"{name:<16}{value}" for name, value in _numbers(result)))
    return "\n\n".join([*blocks, _footnote(result)])


def as_html(result: "Result") -> str:
    def table(caption: str, rows: list[Any], labelled_columns: bool) -> str:
        lines = []
        for i, row in enumerate(rows):
            tags = ["th" if j == 0 or (i == 0 and labelled_columns) else "td" for j in range(len(row))]
            lines.append("<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for tag, cell in zip(tags, row)) + "</tr>")
        return f'<p><b>{caption}</b></p><table style="text-align:right;border-spacing:1em 0">{"".join(lines)}</table>'

    tables = [table(caption, cells, True) for caption, cells in _tables(result)]
    # MathJax would read dollar signs in phase names as formulas.
    heading = f'<p class="tex2jax_ignore mathjax_ignore"><code>{html.escape(_heading(result))}</code></p>'
    return f"<div>{heading}{''.join(tables)}{table('Numbers', _numbers(result), False)}<p>{_footnote(result)}</p></div>"


def as_dict(result: "Result") -> dict[str, Any]:
    matrices = result._matrices()
    return {
        **{name: matrices[name].tolist() if name in matrices else None for name in measure.NAMES},
        **{name: getattr(result, name) for name in (*NUMBERS, "plane", "weighting", "temperature", "size", "rtol")},
        "lattice": result.lattice.tolist(),
        "phase_fractions": dict(result.phase_fractions),
        "error": result.error and dict(result.error),
    }


def as_json(result: "Result", path: str | os.PathLike[str] | None) -> str:
    text = json.dumps(as_dict(result), indent=1, ensure_ascii=False, allow_nan=False)
    if path is not None:
        with atomic_write(path) as file:
            file.write(text.encode())
    return text


def as_latex(result: "Result", name: str | None, digits: int) -> str:
    def number(value: float) -> str:
        mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
        return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa

    def pmatrix(matrix: Array) -> str:
        rows = " \\\\\n".join(" & ".join(map(number, row)) for row in matrix)
        return f"\\begin{{pmatrix}}\n{rows}\n\\end{{pmatrix}}"

    def symbol(name: str) -> str:
        letter, _, kind = name.partition("_")
        return "\\" * (len(letter) > 1) + letter + (rf"^\mathrm{{{kind}}}" if kind else "")

    shown = _shown(result)
    if name is None:
        heading = "".join(_LATEX_ESCAPES.get(c, c) for c in _heading(result))
        return "\n".join([heading, *(f"\\[ {symbol(n)} = {pmatrix(matrix)} \\]" for n, matrix in shown.items())])
    if result.voigt(name) is None:
        raise ValueError(f"{name} is None in this result, which has {list(shown)}")
    return pmatrix(shown[name])
