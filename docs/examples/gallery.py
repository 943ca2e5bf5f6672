"""Twelve cells and their meshes."""

import matplotlib.pyplot as plt

import homogenize as hz
import meshing

SQUARE = (1, 1)
cells = {
    "honeycomb": hz.cells.honeycomb(wall=1, thickness=0.2),
    "reentrant_honeycomb": hz.cells.reentrant_honeycomb(wall=1, thickness=0.15),
    "square_lattice": hz.cells.square_lattice(pitch=1, thickness=0.2),
    "hexagonal_fibres": hz.cells.hexagonal_fibres(fraction=0.6),
    "laminate": hz.cells.laminate({"matrix": 0.5, "core": 0.3, "skin": 0.2}),
    "random_circles": hz.random_circles(SQUARE, 12, 0.6, seed=1, phase="fibre"),
    "across the edges": hz.Cell(SQUARE, [hz.Ellipse((0.9, 0.1), (0.45, 0.2), angle=30)]),
    "coated, hollow fibre": hz.Cell(
        SQUARE, [hz.Circle((0.5, 0.5), r, phase) for r, phase in [(0.4, "coat"), (0.33, "fibre"), (0.15, None)]]
    ),
    "merged pores": hz.Cell(SQUARE, [hz.Circle((0.4, 0.4), 0.22), hz.Circle((0.65, 0.6), 0.18)]),
    "struts on no background": hz.Cell(
        SQUARE,
        [hz.Strut((0, 0), (1, 1), 0.1), hz.Strut((0, 1), (1, 0), 0.1), hz.Strut((0, 0.5), (1, 0.5), 0.06)],
        background=None,
    ),
    "polygon in a skew cell": hz.Cell(
        [(1, 0), (0.4, 0.9)], [hz.Polygon([(0.4, 0.2), (1.0, 0.2), (0.7, 0.4), (0.8, 0.75)], "inclusion")]
    ),
    "repeated and shifted": hz.Cell(SQUARE, [hz.Rectangle((0.5, 0.5), (0.6, 0.25), 40)])
    .repeated(2, 2)
    .shifted((0.4, 0.3)),
}

figure, axes = plt.subplots(3, 4, figsize=(12, 9), layout="constrained")
for ax, (title, cell) in zip(axes.flat, cells.items()):
    hz.plot.mesh(meshing.triangulate(cell, size=0.12 * cell.area**0.5), pairs=False, ax=ax)
    ax.get_legend().remove()
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig("gallery.png")
