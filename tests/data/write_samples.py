"""Writes `grids/`, `cracks/` and `tables/` with the real programs.

pip install gmsh vtk damask pandas && python tests/data/write_samples.py, with Rscript on the path.
"""

import contextlib
import subprocess
from pathlib import Path

import damask
import gmsh
import numpy as np
import pandas as pd
import vtk
from vtk.util.numpy_support import numpy_to_vtk

HERE = Path(__file__).parent
# Rows from the bottom up, of voxels 0.5 wide and 0.25 high, whose lower left corner is at (1, 2).
VOXELS = np.array([[0, 1, 1, 0], [0, 1, 0, 0], [0, 0, 0, 2]])


def image(layers):
    grid = vtk.vtkImageData()
    grid.SetExtent(2, 6, 0, 3, 0, layers - 1)
    grid.SetSpacing(0.5, 0.25, 0.125)
    grid.SetOrigin(0, 2, 5)
    tags = numpy_to_vtk(VOXELS.ravel().astype(np.int32), deep=True)
    tags.SetName("material")
    grid.GetCellData().SetScalars(tags)
    return grid


def as_rectilinear(source):
    grid = vtk.vtkRectilinearGrid()
    grid.SetExtent(source.GetExtent())
    for axis, ends, count in zip("XYZ", np.reshape(source.GetBounds(), (3, 2)), source.GetDimensions()):
        getattr(grid, f"Set{axis}Coordinates")(numpy_to_vtk(np.linspace(*ends, count), deep=True))
    grid.GetCellData().ShallowCopy(source.GetCellData())
    return grid


def as_structured(source):
    converter = vtk.vtkImageDataToPointSet()
    converter.SetInputData(source)
    converter.Update()
    return converter.GetOutput()


def write(writer, name, grid, **settings):
    writer.SetInputData(grid)
    writer.SetFileName(str(HERE / "grids" / name))
    for setting, value in settings.items():
        getattr(writer, f"Set{setting}")(value)
    writer.Write()


def write_in_pieces():
    """In one process, each piece holds the whole image. For true halves, the list of pieces is rewritten."""
    writer = vtk.vtkXMLPImageDataWriter()
    write(writer, "twice.pvti", image(2), NumberOfPieces=2, EndPiece=1)
    text = (HERE / "grids" / "twice.pvti").read_text()
    for k, (first, last) in enumerate([(2, 5), (5, 6)]):
        half = image(2)
        half.Crop((first, last, 0, 3, 0, 1))
        write(vtk.vtkXMLImageDataWriter(), f"split_{k}.vti", half)
        text = text.replace(f'2 6 0 3 0 1" Source="twice_{k}', f'{first} {last} 0 3 0 1" Source="split_{k}')
    (HERE / "grids" / "split.pvti").write_text(text)


def grids():
    for layers, thickness in ((1, "flat"), (2, "thick")):
        kinds = {"vti": image(layers), "vtr": as_rectilinear(image(layers)), "vts": as_structured(image(layers))}
        for ending, grid in kinds.items():
            write(vtk.vtkXMLDataSetWriter(), f"{thickness}.{ending}", grid, DataMode=2 * layers - 2)
            write(vtk.vtkDataSetWriter(), f"{thickness}_{ending}.vtk", grid, FileType=layers)
    write_in_pieces()
    geometry = damask.GeomGrid(VOXELS.T[:, :, None], (2, 0.75, 0.125), (1, 2, 0), comments=["one layer"])
    geometry.save(HERE / "grids" / "damask.vti")


def crack(name, order, quads):
    """The unit square, with a crack from (0.25, 0.5) to (0.75, 0.5)."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    occ = gmsh.model.occ
    square = occ.addRectangle(0, 0, 0, 1, 1)
    line = occ.addLine(occ.addPoint(0.25, 0.5, 0), occ.addPoint(0.75, 0.5, 0))
    _, (_, lines) = occ.fragment([(2, square)], [(1, line)])
    occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [square], 1, "plate")
    gmsh.model.addPhysicalGroup(1, [tag for _, tag in lines], 2)
    for _, curve in gmsh.model.getEntities(1):
        gmsh.model.mesh.setTransfiniteCurve(curve, 5 - order)
    for option, value in {"ElementOrder": order, "RecombineAll": quads, "RecombinationAlgorithm": 0}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(2)
    gmsh.plugin.setNumber("Crack", "Dimension", 1)
    gmsh.plugin.setNumber("Crack", "PhysicalGroup", 2)
    gmsh.plugin.run("Crack")
    # It writes the path into the file.
    with contextlib.chdir(HERE / "cracks"):
        gmsh.write(name)
    gmsh.finalize()


def tables():
    """The same 7 × 8 grey levels as whole numbers, and divided by 256."""
    levels = np.arange(56).reshape(7, 8) ** 2 * 37 % 251
    for name, frame in (("whole", pd.DataFrame(levels)), ("real", pd.DataFrame(levels / 256))):
        start = HERE / "tables" / f"{name}_pandas"
        frame.to_csv(f"{start}.csv")
        frame.to_csv(f"{start}_tabs.txt", sep="\t", index_label="y")
        frame.to_csv(f"{start}_spaces.txt", sep=" ")
        frame.to_csv(f"{start}_no_index.csv", index=False)
        frame.to_csv(f"{start}_no_header.csv", header=False)
        frame.set_axis(np.arange(7)[::-1] / 10).set_axis(np.arange(20, 36, 2), axis=1).to_csv(f"{start}_positions.csv")
        Path(f"{start}_printed.txt").write_text(frame.to_string(float_format=str))
    script = """
    for (name in c("whole", "real")) {
      m <- t(matrix((0:55)^2 * 37 %% 251, 8)) %% 251 / if (name == "real") 256 else 1
      file <- function(end) paste0(name, "_R", end)
      write.csv(m, file(".csv"))
      write.csv2(m, file("_semicolons.csv"))
      write.csv(m, file("_bare.csv"), quote = FALSE)
      write.table(m, file(".txt"))
      write.table(m, file("_tabs.txt"), sep = "\\t", quote = FALSE)
      write.table(m, file("_no_header.txt"), col.names = FALSE)
      options(width = 200, digits = 10)
      capture.output(print(m), file = file("_printed.txt"))
      dimnames(m) <- list(7:1, 1:8)
      write.table(m, file("_named.txt"))
    }"""
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=HERE / "tables", check=True)


if __name__ == "__main__":
    for folder in ("grids", "cracks", "tables"):
        (HERE / folder).mkdir(exist_ok=True)
    grids()
    crack("triangles.msh", order=1, quads=False)
    crack("quadratic.inp", order=2, quads=True)
    tables()
