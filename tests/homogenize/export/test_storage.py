import json

import numpy as np
import pytest

import homogenize as hz
from tests.support import DATA, EPOXY, METALS, PLAIN, TENSORS, assert_agree, assert_close, carbon, mixed_result

EVERY_SHAPE = hz.Cell(
    [(1, 0), (0.2, 1)],
    [
        hz.Circle((0.3, 0.3), 0.15),
        hz.Ellipse((0.8, 0.8), (0.2, 0.1), 30, "steel"),
        hz.Rectangle((0.8, 0.3), (0.2, 0.1)),
        hz.Polygon([(0.3, 0.6), (0.5, 0.7), (0.3, 0.8)]),
        hz.Strut((0, 0), (1, 0), 0.1, "steel"),
    ],
    origin=(0, 0.05),
)


@pytest.mark.parametrize(
    "make",
    [
        lambda: hz.solve(EVERY_SHAPE, METALS, plane="strain", size=0.3, weighting="volume", temperature=350),
        lambda: hz.solve(hz.cells.laminate({"x": 1, None: 1}), PLAIN, plane="stress"),
    ],
)
def test_everything_comes_back(make, tmp_path):
    result = make()
    result.save(tmp_path / "r.npz")
    loaded = hz.load(tmp_path / "r.npz")
    assert (loaded.to_dict(), str(loaded)) == (result.to_dict(), str(result))
    assert (loaded.cell, loaded.materials) == (result.cell, result.materials)
    state = {"strain": (1, 2, 3), "strain_gradient": np.arange(6)}
    assert np.array_equal(loaded.localize(**state).stress, result.localize(**state).stress)
    assert len(hz.plot.correctors(loaded, "phi", "11").axes) == 2
    with np.load(tmp_path / "r.npz", allow_pickle=False) as archive:
        assert all(array.dtype.kind in "fiu" for array in archive.values())


def test_a_file_of_version_1_opens_whole():
    loaded = hz.load(DATA / "result_v1.npz")
    assert (loaded.cell, loaded.materials, loaded.plane, loaded.temperature) == (EVERY_SHAPE, METALS, "strain", 350)
    again = hz.solve(loaded.mesh, METALS, plane="strain", weighting=loaded.weighting, temperature=350)
    assert_agree(loaded, again, 1e-9, [*TENSORS, "alpha"])
    assert loaded.a == pytest.approx(again.a)
    for name in ("phi", "psi", "P", "R"):
        assert_close(getattr(loaded.correctors, name), getattr(again.correctors, name), 1e-9)


def test_damage_is_reported(tmp_path):
    data, path = (DATA / "result_v1.npz").read_bytes(), tmp_path / "r.npz"
    flipped = bytearray(data)
    flipped[len(data) // 2] ^= 1
    for damaged in (b"", b"text", data[:100], data[:-30], bytes(flipped)):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged, or is not a result"):
            hz.load(path)
    np.savez(path, C=np.eye(3))
    with pytest.raises(ValueError, match="not a result"):
        hz.load(path)


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    header = json.dumps({"format": "gradhom result", "version": 99}).encode()
    np.savez(tmp_path / "r.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(ValueError, match="version 99.*upgrade"):
        hz.load(tmp_path / "r.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    (tmp_path / "r.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="disk full"):
        mixed_result().save(tmp_path / "r.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_files_of_version_2_open_whole():
    plane, ply = (hz.load(DATA / f"{name}_v2.npz") for name in ("result", "extruded"))
    assert (plane.cell.shapes[0].fillet, plane.materials["void"], plane.C is None) == (0.1, None, True)
    assert_close(
        plane.kappa, hz.solve(plane.cell, plane.materials, plane="stress", size=0.5, only=("kappa",)).kappa, 1e-3
    )
    assert ply.materials == {"matrix": EPOXY, "fibre": carbon((1, 2, 3))}
    again = hz.solve_extruded(ply.mesh, ply.materials)
    for name in ("C", "alpha", "kappa"):
        assert_close(ply.voigt(name), again.voigt(name), 1e-9)
    assert_close(ply.correctors.phi, again.correctors.phi, 1e-9)
