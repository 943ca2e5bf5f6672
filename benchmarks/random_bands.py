"""The bands of random cells, against tighter ones: python benchmarks/random_bands.py [count] [first seed]

Each cell is solved along its usual path to 1e-3. It is then solved to 3e-5 with another cut, along that path and on a
grid of 24 × 24 over the zone. Every frequency must lie within `error`, no frequency of the grid may lie in a gap, and
where the continuum gives no warning, its error is noted.
"""

import multiprocessing
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from random_cells import random_cell, with_remarks

import homogenize as hz
from homogenize.problems import PrecisionError

RTOL = 1e-3
TIGHT = 3e-5
MAX_DOFS = 60_000
DIVISIONS = 24


def random_job(seed):
    """One in three has a phase that is 1e5 times softer than another, and resonates."""
    random = np.random.default_rng([seed, 2])
    stiff, soft = [(4, 0.5), (60, 0.3), (10, 1e-4)][random.integers(3)]
    materials = {
        "matrix": hz.Material.isotropic(1, 0.3, density=1),
        "stiff": hz.Material.isotropic(stiff, 0.2, density=random.uniform(2, 9)),
        "soft": hz.Material.isotropic(soft, 0.45, density=random.uniform(0.5, 1)),
    }
    options = {"plane": ["stress", "strain", "antiplane"][random.integers(3)], "count": int(random.integers(3, 13))}
    return random_cell(seed), materials, options | {"max_dofs": MAX_DOFS}


def relative_errors(frequencies, exact):
    return np.abs(frequencies - exact) / np.where(exact > 0, exact, 1)


def error_of_continuum(cell, materials, plane, wave_vectors, exact):
    """The largest, where it gives no warning."""
    if plane == "antiplane":
        return 0.0
    result, _ = with_remarks(hz.solve, cell, materials, plane=plane, max_dofs=MAX_DOFS)
    if result.invariant.inertia is None:
        return 0.0
    worst = 0.0
    for k, frequencies in zip(wave_vectors, exact):
        found, remarks = with_remarks(result.frequencies, k)
        # Another branch may pass below the acoustic ones.
        nearest = relative_errors(found[:, None], frequencies).min(axis=1)
        if not remarks and frequencies[-1] > found[-1]:
            worst = max(worst, nearest.max())
    return worst


def check_cell(seed):
    """What kind of cell it was, and its figures."""
    cell, materials, options = random_job(seed)
    try:
        bands, remarks = with_remarks(hz.bands, cell, materials, rtol=RTOL, **options)
        gaps, more_remarks = with_remarks(lambda: bands.gaps)
        steps = np.indices((DIVISIONS, DIVISIONS)).reshape(2, -1).T / DIVISIONS
        grid = 2 * np.pi * steps @ np.linalg.inv(cell.lattice).T
        shifted = cell.shifted(np.random.default_rng([seed, 1]).random(2) @ cell.lattice)
        wave_vectors = np.vstack([bands.wave_vectors, grid if gaps else grid[:0]])
        tight, other_remarks = with_remarks(
            hz.bands, shifted, materials, wave_vectors=wave_vectors, rtol=TIGHT, **options
        )
    except ValueError as error:
        if isinstance(error, PrecisionError):
            print(f"seed {seed}: {error.cause}", flush=True)
        return f"refused: {type(error).__name__}", {}
    if any(word in remarks + more_remarks + other_remarks for word in ("cusp", "merging tolerance")):
        return "not compared: a cusp, or a gap as narrow as the merging tolerance", {}
    if "rtol" in remarks + more_remarks or tight.error > RTOL / 5:
        return "not compared: a warning that rtol was not reached", {}
    exact = tight.frequencies[: len(bands.wave_vectors)]
    error = relative_errors(bands.frequencies, exact).max()
    depths = [np.minimum(tight.frequencies / low - 1, 1 - tight.frequencies / high).max() for low, high in gaps]
    figures = {
        "error over rtol": error / RTOL,
        "error over its estimate": error / (bands.error + tight.error),
        "depth of a frequency in a gap, over rtol": max([0, *depths]) / RTOL,
        "error of the continuum": error_of_continuum(cell, materials, options["plane"], bands.wave_vectors, exact),
    }
    has_failed = any(value > 1 for value in figures.values())
    if has_failed:
        print(f"seed {seed}: {figures}", flush=True)
    return "FAILED" if has_failed else f"solved, {'with' if gaps else 'without'} gaps", figures


def main(count=300, first=0):
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        kinds, figures = zip(*pool.map(check_cell, range(first, first + count)))
    for kind, cells in Counter(kinds).most_common():
        print(f"{cells:6}  {kind}")
    compared = [row for row in figures if row]
    for name in compared[0]:
        median, high, most = np.percentile([row[name] for row in compared if row[name] > 0], [50, 95, 100])
        print(f"{name}, where there is one: median {median:.2g}, 95% below {high:.2g}, most {most:.2g}")
    return int("FAILED" in kinds)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
