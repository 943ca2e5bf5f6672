"""Finite parts: python benchmarks/parts.py [scaling] [peer]

The part is a cantilever of the paper's single pore under a tip force. Each job goes from the cell to the deflection,
on the default mesh, in a warm process. `peer` needs the `bench` extra.
"""

import io
import itertools
import sys
import time
from statistics import median

from cases import RADIUS, peak_memory
from speed import MATERIAL, PORE, in_new_process

import homogenize as hz

LOADS = {"displacements": {"left": (0, 0)}, "forces": {"right": (0, -1)}}
PEER_LAYOUT = (64, 16)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def ours(layout, size=None, model="multiscale"):
    return hz.Part(PORE, MATERIAL, layout, plane="stress", size=size).solve(**LOADS, model=model)


def large(layout):
    ours((8, 4)).plot()
    response, seconds = min((timed(ours, layout) for _ in range(1 + (layout[0] < 300))), key=lambda run: run[1])
    memory = peak_memory()
    peak, plot = timed(response.peak)[1], timed(lambda: response.plot().savefig(io.BytesIO()))[1]
    print(
        f"{layout[0] * layout[1]:,} cells, {response.dofs:,} unknowns: {seconds:.2f} s and {memory:.2f} GB; "
        f"then peak {peak:.1f} s, plot {plot:.1f} s",
        flush=True,
    )
    return seconds


def resolved_by_peer(layout, size, order):
    import ngsolve as ng
    from netgen.geom2d import SplineGeometry
    from peer import STIFFNESS, constant, strain

    geometry = SplineGeometry()
    geometry.AddRectangle((0, 0), layout, bcs=("bottom", "right", "top", "left"))
    for i, j in itertools.product(*map(range, layout)):
        geometry.AddCircle((i + 0.5, j + 0.5), RADIUS, leftdomain=0, rightdomain=1)
    with ng.TaskManager():
        mesh = ng.Mesh(geometry.GenerateMesh(maxh=size)).Curve(order)
        space = ng.H1(mesh, order=order, dim=2, dirichlet="left")
        u, v = space.TnT()
        energy = ((constant(STIFFNESS) * strain(u)) * strain(v)).Compile() * ng.dx
        matrix = ng.BilinearForm(energy, symmetric=True, symmetric_storage=True, condense=True).Assemble().mat
        load = ng.LinearForm(v[1] / layout[1] * ng.ds("right")).Assemble().vec
        moved = (matrix.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * load).Evaluate()
    return load.InnerProduct(moved)


def beside_peer():
    """The peer gets its fastest mesh and order that are as accurate, which it picks on a smaller part."""
    small = (16, 4)
    exact = {layout: -ours(layout, 0.03, "resolved").mean_displacement("right")[1] for layout in (small, PEER_LAYOUT)}
    runs = [timed(ours, PEER_LAYOUT) for _ in range(5)]
    error, own = abs(runs[0][0].mean_displacement("right")[1] / exact[PEER_LAYOUT] + 1), median(run[1] for run in runs)
    trials = {
        settings: timed(resolved_by_peer, small, *settings)
        for settings in itertools.product((1, 0.3, 0.2), (2, 3, 4, 5))
    }
    enough = [settings for settings, (value, _) in trials.items() if abs(value / exact[small] - 1) <= error]
    size, order = min(enough, key=lambda settings: trials[settings][1])
    value, other = timed(resolved_by_peer, PEER_LAYOUT, size, order)
    print(
        f"1,024 cells: {own:.2f} s, error {error:.0e}; NGSolve at size {size} and order {order}: {other:.1f} s, error "
        f"{abs(value / exact[PEER_LAYOUT] - 1):.0e}; {other / own:.0f} times faster"
    )


def main(parts):
    if "scaling" in parts:
        seconds = [in_new_process(large, layout) for layout in ((200, 50), (625, 160))]
        print(f"Ten times the cells take {seconds[1] / seconds[0]:.1f} times as long.", flush=True)
    if "peer" in parts:
        in_new_process(beside_peer)


if __name__ == "__main__":
    main(sys.argv[1:] or ["scaling", "peer"])
