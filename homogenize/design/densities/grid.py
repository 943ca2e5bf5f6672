"""Smooth, symmetric fields on a periodic grid. Their last axis runs along the first lattice vector."""

from functools import cached_property

import numpy as np

from homogenize.design.outlines import Symmetry, grid_triangles
from meshing.mesh import Mesh, mesh_on_grid
from meshing.support import Array

# A grid has at least so many cells along each lattice vector.
_LEAST_CELLS = 4


class Grid:
    """Its nodes lie about `spacing` apart, on a lattice of unit area. `radius` is that of the filter's cone."""

    def __init__(self, symmetry: Symmetry, spacing: float, radius: float) -> None:
        self.symmetry = symmetry
        self.radius = radius
        # Even numbers let the mesh's diagonals keep the mirrors. Lengths that are equal must not round apart.
        lengths = np.linalg.norm(symmetry.lattice, axis=1).round(6)
        columns, rows = (max(_LEAST_CELLS, 2 * round(length / spacing / 2)) for length in lengths)
        self.shape = (rows, columns)
        self._triangles, self._nodes = grid_triangles(symmetry, self.shape)

    @cached_property
    def fractions(self) -> Array:
        """(rows, columns, 2): the nodes' coordinates along the lattice vectors."""
        return np.indices(self.shape)[::-1].transpose(1, 2, 0) / self.shape[::-1]

    @cached_property
    def _partners(self) -> Array:
        """Sorted, so that images are summed in one order and agree to the last digit."""
        return np.sort(self.symmetry.images(self.fractions.reshape(-1, 2)).partners, axis=0)

    def symmetric(self, fields: Array) -> Array:
        """The mean over all images."""
        flat = fields.reshape(*fields.shape[:-2], -1)
        return flat[..., self._partners].mean(axis=-2).reshape(fields.shape)

    @cached_property
    def _cone(self) -> Array:
        """The filter's Fourier transform."""
        steps = self.symmetry.steps_within(self.radius)
        distances = np.linalg.norm((self.fractions[:, :, None] + steps) @ self.symmetry.lattice, axis=-1)
        weights = np.maximum(self.radius - distances, 0).sum(axis=-1)
        return np.fft.rfft2(weights / weights.sum()).real

    def filtered(self, fields: Array) -> Array:
        """It is its own transpose."""
        return np.fft.irfft2(np.fft.rfft2(fields) * self._cone, self.shape)

    def at_triangles(self, fields: Array) -> Array:
        return fields.reshape(*fields.shape[:-2], -1)[..., self._nodes].mean(axis=-1)

    def from_triangles(self, values: Array) -> Array:
        """The transpose of `at_triangles`."""
        rows = values.reshape(-1, len(self._nodes))
        sums = [np.bincount(self._nodes.ravel(), np.repeat(row, 3) / 3) for row in rows]
        return np.reshape(sums, (*values.shape[:-1], *self.shape))

    def mesh(self, lattice: Array) -> Mesh:
        """On the user's lattice, with a phase for each triangle."""
        numbers = np.arange(len(self._nodes))
        triangles = self._triangles._replace(phase=numbers)
        return mesh_on_grid(lattice, np.zeros(2), self.shape, [triangles], list(map(str, numbers)))

    def taken_from(self, fields: Array) -> Array:
        """Those of another grid, by cubic splines."""
        from scipy.ndimage import map_coordinates  # Its import would slow every start-up.

        places = (self.fractions[..., ::-1] * fields.shape[-2:]).transpose(2, 0, 1)
        return self.symmetric(np.array([map_coordinates(one, places, mode="grid-wrap") for one in fields]))

    def noise(self, count: int, wavelength: float, random: np.random.Generator) -> Array:
        """So many fields with a mean of 0 and a deviation of 1, whose waves are about this long."""
        orders = np.stack(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in self.shape[::-1])), axis=-1)
        waves = np.linalg.norm(orders @ np.linalg.inv(self.symmetry.lattice).T, axis=-1) * wavelength
        spectrum = np.fft.fft2(random.standard_normal((count, *self.shape))) * waves / (1 + waves**4) ** 2
        fields = self.symmetric(np.fft.ifft2(spectrum).real)
        return fields / fields.std(axis=(1, 2), keepdims=True)
