"""The models of a part, side by side."""

from typing import TYPE_CHECKING, Any

import numpy as np

from homogenize.interface import plots

from .response import Response

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Walls are shown by default where the part has at most so many elements: fewer than in one plot, as it draws several.
_MOST_DRAWN = 60_000


class Comparison:
    """What `Part.compare` gives.

    Attributes
    ----------
    responses, seconds : by model.
    reference : the name of the best model that was affordable.
    edge : the one whose mean displacement is compared.
    values, errors : by model, the `"displacement"` of that edge along the reference's, the `"energy"` and the `"peak"`
        of the von Mises stress; and their relative errors, with their signs.
    left_out : by model, why it was not run.
    """

    def __init__(
        self, responses: dict[str, Response], seconds: dict[str, float], left_out: dict[str, str], edge: Any
    ) -> None:
        self.responses = responses
        self.seconds = seconds
        self.left_out = left_out
        self.reference = list(responses)[-1]
        best = responses[self.reference]
        if edge is None:
            edges = [name for name, segments in best._state.model.outline.named.items() if segments.any()]
            edge = max(edges, key=lambda name: np.linalg.norm(best.mean_displacement(name)))
        self.edge = edge
        direction = best.mean_displacement(edge)
        direction /= np.linalg.norm(direction) or 1
        self.values = {
            name: {
                "displacement": float(response.mean_displacement(edge) @ direction),
                "energy": response.energy,
                "peak": max(response.peak().values()),
            }
            for name, response in responses.items()
        }
        exact = self.values[self.reference]
        self.errors = {
            name: {key: (value - exact[key]) / (exact[key] or 1) for key, value in row.items()}
            for name, row in self.values.items()
        }

    def __str__(self) -> str:
        edge = self.edge if isinstance(self.edge, str) else "the edge"
        quantities = [f"displacement of {edge}", "error", "energy", "error", "peak von Mises", "error"]
        rows = [["model", "unknowns", "seconds", *quantities]]
        rows += [self._row(model) for model in self.responses]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = [
            row[0].ljust(widths[0]) + "".join(cell.rjust(2 + width) for cell, width in zip(row[1:], widths[1:]))
            for row in rows
        ]
        notes = [f"Not run, {name}: {reason}." for name, reason in self.left_out.items()]
        return "\n".join([*lines, f"Errors are against {self.reference}.", *notes])

    __repr__ = __str__

    def _row(self, model: str) -> list[str]:
        row = [model, f"{self.responses[model].dofs:,}", f"{self.seconds[model]:.2f}"]
        for quantity, value in self.values[model].items():
            error = "" if model == self.reference else f"{self.errors[model][quantity]:+.2%}"
            row += [f"{value:.6g}", error]
        return row

    def plot(
        self, name: str = "von_mises", component: str | None = None, *, deformed: bool | float = True, walls: Any = None
    ) -> "Figure":
        """One field under each model, on one scale of colour and of deformation. The rest is as for `Response.plot`."""
        fields = {
            self._title(model): response._picture(walls, _MOST_DRAWN) for model, response in self.responses.items()
        }
        return plots().side_by_side(fields, name, component, deformed)

    def _title(self, model: str) -> str:
        if model == self.reference:
            return f"{model}: the reference"
        return f"{model}: displacement {self.errors[model]['displacement']:+.2%}"
