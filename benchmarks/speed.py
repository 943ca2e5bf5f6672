"""This library beside NGSolve (the `bench` extra): python benchmarks/speed.py [--quick]

The job is the paper's single pore, from geometry to all tensors, in a warm process on all cores. `--quick` leaves out
the million unknowns.
"""

import importlib
import itertools
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from cases import relative_error

# For the same number of unknowns: our size, and the peer's.
LARGE_JOBS = [(0.05, 0.026), (0.0154, 0.00806), (0.00475, 0.00251)]


def run(side, *settings):
    return importlib.import_module(side).run(*settings)


def total(outcome):
    return sum(outcome[2].values())


def typical(outcomes):
    return sorted(outcomes, key=total)[len(outcomes) // 2]


def error(outcome, exact):
    return max(relative_error(outcome[0][name], exact[name]) for name in ("C", "D"))


def best_settings(exact, tolerances):
    """For each tolerance, our largest size that meets it; and the peer's fastest size, order and size on the rim."""
    sizes = {size: error(run("ours", size), exact) for size in np.geomspace(0.14, 0.05, 80).round(4).tolist()}
    grid = itertools.product([1, 0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1], range(3, 8), [1, 0.5])
    peer = {settings: error(run("peer", *settings), exact) for settings in grid}
    for tolerance in tolerances:
        enough = [settings for settings, found in peer.items() if found < tolerance]
        shortlist = sorted(enough, key=lambda settings: total(run("peer", *settings)))[:8]
        fastest = min(shortlist, key=lambda settings: total(typical([run("peer", *settings) for _ in range(9)])))
        yield (max(size for size, found in sizes.items() if found < tolerance),), fastest


def measured_alone(side, warm_up, settings, repeats):
    """In a process of its own, so that the peak memory, in GB, is that of this job."""
    run(side, *warm_up)
    outcome = typical([run(side, *settings) for _ in range(repeats)])
    return outcome, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def in_new_process(*arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measured_alone, *arguments).result()


def report(title, ours, peer, exact, tolerance, notes):
    for name, matrix in ours[0].items():
        if relative_error(matrix, peer[0][name]) > 10 * tolerance:
            raise SystemExit(f"the two sides disagree on {name}")
    print(f"\n{title}\n{'ms':10}" + "".join(f"{label:>11}" for label in [*ours[2], "total", "unknowns", "error"]))
    for side, outcome, note in zip(("gradhom", "NGSolve"), (ours, peer), notes):
        times = "".join(f"{1e3 * seconds:11.1f}" for seconds in [*outcome[2].values(), total(outcome)])
        print(f"{side:10}{times}{outcome[1]:11,}{error(outcome, exact):11.1e}  {note}")
    without_meshing = (total(peer) - peer[2]["mesh"]) / (total(ours) - ours[2]["mesh"])
    print(f"{total(peer) / total(ours):.1f} times faster; {without_meshing:.1f} times without meshing", flush=True)


def small_jobs():
    exact, tolerances = run("peer", 0.08, 8)[0], (1e-4, 1e-5)
    for tolerance, (size, settings) in zip(tolerances, best_settings(exact, tolerances)):
        # In turns, so that both sides meet the same noise; a few at a time, so that each has the caches to itself.
        ours, peer = [], []
        for _ in range(10):
            ours += [run("ours", *size) for _ in range(8)][3:]
            peer += [run("peer", *settings) for _ in range(8)][3:]
        notes = f"size {size[0]}", "size {}, order {}, {} times that size on the rim".format(*settings)
        report(f"C and D to {tolerance:g}", typical(ours), typical(peer), exact, tolerance, notes)
    return exact


def main(quick):
    # A child's peak memory starts from its parent's, so this process stays small.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        exact = pool.submit(small_jobs).result()
    growth = []
    for size, peer_size in LARGE_JOBS[: 2 if quick else 3]:
        repeats = 1 if size < 0.01 else 5
        ours, memory = in_new_process("ours", (0.05,), (size,), repeats)
        peer, peer_memory = in_new_process("peer", (0.1, 2), (peer_size, 2), repeats)
        report(f"P2, {ours[1]:,} unknowns", ours, peer, exact, 1e-5, [f"{gb:.2f} GB" for gb in (memory, peer_memory)])
        growth.append((ours[1], total(ours), memory))
    idle = in_new_process("ours", (0.3,), (0.3,), 1)[1]
    print("\nOur growth, with memory counted above that of a process that solved a tiny mesh:")
    for (n, seconds, memory), (more, longer, larger) in itertools.pairwise(growth):
        powers = np.log([longer / seconds, (larger - idle) / (memory - idle)]) / np.log(more / n)
        print(f"from {n:,} to {more:,} unknowns: time as n^{powers[0]:.2f}, memory as n^{powers[1]:.2f}")


if __name__ == "__main__":
    main("--quick" in sys.argv)
