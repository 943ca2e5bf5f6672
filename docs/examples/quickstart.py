import homogenize as hz

cell = hz.Cell((1.0, 1.0), [hz.Circle((0.5, 0.5), 0.25)])
aluminium = hz.Material.isotropic(E=75e3, nu=0.33, expansion=2.36e-5, conductivity=247)
result = hz.solve(cell, aluminium, plane="stress")
print(result)
hz.plot.correctors(result, "phi").savefig("phi.png")
