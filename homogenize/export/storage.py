"""The `.npz` file of a result. docs/files.md describes the format."""

import json
from dataclasses import asdict, fields
from typing import Any, get_args

import numpy as np

from homogenize.materials import Material, check_plane
from homogenize.results import (
    PLANE_CORRECTORS,
    SPATIAL_CORRECTORS,
    Correctors,
    ExtrudedParameters,
    Homogenized,
    Parameters,
    spatial_fields,
    tensor_fields,
)
from homogenize.tensors import NAMES
from meshing.geometry import Cell, Shape
from meshing.mesh import Arcs, Mesh
from meshing.support import Array, FilePath, InputError, atomic_write, finite_array, lattice_area, lattice_vectors

FORMAT, VERSION = "gradhom result", 2
_MESH_ARRAYS = ("points", "triangles", "phase", "origin", "master")


def _matrix_shape(name: str, extruded: bool) -> tuple[int, int]:
    if extruded:
        return (6, 6) if name == "C" else (3, 3)
    return {"C": (3, 3), "G": (3, 6), "D": (6, 6), "gamma": (3, 2)}.get(name.partition("_")[0], (2, 2))


def _plain(kind: type[Homogenized]) -> tuple[str, ...]:
    return (*kind._NUMBERS, "phase_fractions", "error", *kind._SETTINGS)


def save(result: Homogenized, path: FilePath, extra: dict[str, Any] | None = None) -> None:
    header = {"format": FORMAT, "version": VERSION, "extruded": isinstance(result, ExtrudedParameters)}
    header |= {name: getattr(result, name) for name in _plain(type(result))} | (extra or {})
    header |= {
        "lattice": result.lattice,
        "load_direction": result.load_direction,
        "remark": result._remark,
        "parents": result._parents,
        "materials": {
            name: material and {key.lstrip("_"): value for key, value in asdict(material).items()}
            for name, material in result.materials.items()
        },
        "cell": result.cell and _describe(result.cell),
    }
    arrays: dict[str, Any] = result._matrices()
    if result.mesh is not None:
        mesh, nodal = result._fields()
        arrays |= {f"mesh_{name}": getattr(mesh, name) for name in _MESH_ARRAYS}
        arrays |= {f"corrector_{name}": values for name, values in nodal.items()}
        if mesh._arcs:
            arrays |= {"mesh_ovals": mesh._arcs.ovals, "mesh_oval_of_node": mesh._arcs.of_node}
    text = json.dumps(header | {"arrays": list(arrays)}, default=np.ndarray.tolist, allow_nan=False)
    with atomic_write(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def _describe(cell: Cell) -> dict[str, Any]:
    shapes = [{"shape": type(s).__name__} | {f.name: getattr(s, f.name) for f in fields(s)} for s in cell.shapes]
    return {"lattice": cell.lattice, "origin": cell.origin, "background": cell.background, "shapes": shapes}


class NewerFormatError(InputError):
    pass


def read_saved(path: FilePath) -> tuple[Homogenized, dict[str, Any]]:
    with open(path, "rb") as file:
        try:
            if file.read(2) != b"PK":
                raise InputError("it is not an .npz archive")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format"] != FORMAT:
                    raise InputError(f"its format is {header['format']!r}")
                if header["version"] > VERSION:
                    raise NewerFormatError(
                        f"{path} has format version {header['version']}, newer than version {VERSION}, which this release reads",
                        "upgrade gradhom",
                    )
                return _restore(header, dict(archive)), header
        except NewerFormatError:
            raise
        except Exception as error:  # Damage shows as any of a dozen errors of zipfile, zlib, NumPy and json.
            raise InputError(f"{path} is damaged, or is not a result saved by gradhom: {error}") from error


def _restore(header: dict[str, Any], arrays: dict[str, Array]) -> Homogenized:
    lattice = lattice_vectors(header["lattice"])
    extruded = header.get("extruded", False)
    if not extruded:
        check_plane(header["plane"])
    if missing := set(header["arrays"]) - set(arrays):
        raise InputError(f"it lacks {sorted(missing)}")
    matrices = {
        name: finite_array(arrays[name], name, _matrix_shape(name, extruded)) for name in NAMES if name in arrays
    }
    mesh = correctors = cell = None
    if "mesh_points" in arrays:
        n = len(arrays["mesh_points"])
        arcs = None
        if "mesh_ovals" in arrays:
            arcs = Arcs(
                finite_array(arrays["mesh_ovals"], "mesh_ovals", (-1, 6)), arrays["mesh_oval_of_node"].astype(np.int64)
            )
            if arcs.of_node.shape != (n,) or arcs.of_node.max() >= len(arcs.ovals):
                raise InputError("its curves do not fit its mesh")
        parts = {name: arrays[f"mesh_{name}"] for name in _MESH_ARRAYS}
        mesh = Mesh(**parts, phase_names=tuple(header["phase_fractions"]), lattice=lattice, _arcs=arcs)
        correctors = Correctors(
            {
                name: finite_array(arrays[f"corrector_{name}"], name, (n, components, len(labels)))
                for name, (components, labels) in (SPATIAL_CORRECTORS if extruded else PLANE_CORRECTORS).items()
                if f"corrector_{name}" in arrays
            }
        )
    if header["cell"]:
        kinds = {kind.__name__: kind for kind in get_args(Shape)}
        shapes = [kinds[shape.pop("shape")](**shape) for shape in header["cell"]["shapes"]]
        cell = Cell(**header["cell"] | {"shapes": shapes})
    kind = ExtrudedParameters if extruded else Parameters
    return kind(
        **spatial_fields(matrices)
        if extruded
        else tensor_fields(matrices, lattice_area(lattice), header.get("parents", {})),
        _remark=header.get("remark"),
        **{name: header[name] for name in _plain(kind)},
        lattice=lattice,
        load_direction=header["load_direction"] and np.array(header["load_direction"]),
        mesh=mesh,
        correctors=correctors,
        materials={
            name: data
            and Material(
                **{"_" * (f"_{key}" in Material.__dataclass_fields__) + key: value for key, value in data.items()}
            )
            for name, data in header["materials"].items()
        },
        cell=cell,
    )
