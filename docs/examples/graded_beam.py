"""A cantilever whose pores grow towards the tip, under a pressure on its top."""

import homogenize as hz


def cell(i, j):
    return hz.Cell((1, 1), [hz.Circle((0.5, 0.5), 0.15 + 0.015 * i)])


part = hz.Part(cell, hz.Material.isotropic(E=70e3, nu=0.33), (20, 4), plane="stress")
response = part.solve(displacements={"left": (0, 0)}, pressures={"top": 0.5})
print(response.mean_displacement("right"), response.cell(5, 3).peak("von_mises"))
response.plot("stress", "11").savefig("graded_beam.png")
