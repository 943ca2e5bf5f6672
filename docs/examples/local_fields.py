"""Stress in a cell with a steel fibre and a pore, under stretching and heating."""

import homogenize as hz

cell = hz.Cell((1, 1), [hz.Circle((0.3, 0.3), 0.2), hz.Circle((0.7, 0.7), 0.2, "steel")])
materials = {
    "matrix": hz.Material.isotropic(E=75e3, nu=0.33, expansion=2.36e-5),
    "steel": hz.Material.isotropic(E=210e3, nu=0.3, expansion=1.2e-5),
}
result = hz.solve(cell, materials, plane="strain")
local = result.localize(stress=(80, 0, 0), delta_T=10)
print(local.peak("von_mises"))
local.plot("von_mises").savefig("local_fields.png")
local.to_vtu("local_fields.vtu")
