"""A lattice between solid grips, on two bearings, with a force in the middle."""

import homogenize as hz

lattice = hz.cells.square_lattice(pitch=1, thickness=0.2)
grip = hz.Cell((1, 1))
aluminium = hz.Material.isotropic(E=70e3, nu=0.33)
part = hz.Part(lambda i, j: lattice if 2 <= i < 18 else grip, aluminium, (20, 4), plane="stress")

left = hz.Bearing(lambda x, y: (y < 1e-9) & (abs(x - 1) < 0.25))
right = hz.Bearing(lambda x, y: (y < 1e-9) & (abs(x - 19) < 0.25))
supports = {left: (0, 0), right: (None, 0)}
response = part.solve(displacements=supports, forces={(10, 4): (0, -20)})
print(response.mean_displacement((10, 0)), response.reaction(left), response.error)
response.plot("von_mises", deformed=True).savefig("three_point_bending.png")
