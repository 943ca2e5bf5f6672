"""Random cells of all shapes, and checks of their meshes and results that share no code with the mesher.

Used by robustness.py and by the property tests.
"""

import warnings

import numpy as np

import homogenize as hz
import meshing
from homogenize.problems import PrecisionError
from meshing.mesh import NoLoadPathError, NoSolidError
from meshing.support import OutOfMemoryError, TooLargeError

MATERIALS = {
    name: hz.Material.isotropic(E, nu, expansion=expansion, conductivity=conductivity, density=density)
    for name, E, nu, expansion, conductivity, density in [
        ("matrix", 1.0, 0.3, 1.0, 1.0, 1.0),
        ("stiff", 4.0, 0.2, 0.3, 3.0, 2.0),
        ("soft", 0.5, 0.4, 2.0, 0.7, 0.5),
    ]
}
ACCURACY = {"rtol": 3e-3, "max_dofs": 300_000}


def random_cell(seed):
    """Half of the cells have round coordinates, which make shapes touch, coincide and lie on the cell's edges."""
    random = np.random.default_rng(seed)
    step = random.choice([0, 0, 0.125, 0.1])
    unit = random.choice([1, 1, 1e-6, 250])

    def pick(*options):
        return options[random.integers(len(options))]

    def number(low, high, shape=None):
        value = random.uniform(low, high, shape)
        if step:
            value = np.maximum(np.round(value / step) * step, step if low > 0 else -np.inf)
            value = value + pick(*[0] * 14, 1e-6, -1e-6, 1e-9, -1e-12)
        return unit * value

    def angle():
        return pick(0, 0, 0, 90, 45, 30) if step else random.uniform(0, 360)

    def polygon(phase):
        while True:
            corners = number(-0.45, 0.45, (random.integers(3, 8), 2))
            around = corners - corners.mean(axis=0)
            try:
                shape = hz.Polygon(corners[np.argsort(np.arctan2(*around.T))] + number(-0.2, 1.2, 2), phase)
            except ValueError:
                continue
            if abs(np.sum(corners[:, 0] * np.roll(corners[:, 1], 1) - corners[:, 1] * np.roll(corners[:, 0], 1))):
                return shape

    def strut(phase):
        start = number(-0.2, 1.2, 2)
        span = pick(*lattice, lattice[0] + lattice[1], number(0.2, 1, 2) * (1, pick(1, -1)))
        return hz.Strut(start, start + span, number(0.03, 0.2), phase or "matrix")

    makers = [
        lambda phase: hz.Circle(number(-0.2, 1.2, 2), number(0.04, 0.4), phase),
        lambda phase: hz.Ellipse(number(-0.2, 1.2, 2), number(0.04, 0.45, 2), angle(), phase),
        lambda phase: hz.Rectangle(number(-0.2, 1.2, 2), (number(0.05, 1.3), number(0.05, 0.5)), angle(), phase),
        polygon,
        strut,
    ]
    lattice = pick(
        unit * np.eye(2),
        unit * np.eye(2),
        np.diag(number(0.6, 1.6, 2)),
        np.array([(unit, 0), (number(-0.7, 0.7), number(0.6, 1.3))]),
        unit * np.array([(0.6, 0.8), (0.8, -0.6)]),
    )
    background = pick("matrix", "matrix", "matrix", None)
    shapes = [strut("matrix") for _ in range(0 if background else 3)]
    shapes += [pick(*makers)(pick(None, None, "stiff", "soft", "matrix")) for _ in range(random.integers(1, 6))]
    if random.random() < 0.1:
        shapes.append(pick(*shapes))
    return hz.Cell(lattice, shapes, background=background, origin=pick((0, 0), (0, 0), number(-3, 3, 2)))


def _inside(shape, z):
    if isinstance(shape, hz.Circle):
        return np.abs(z - complex(*shape.center)) < shape.radius
    if isinstance(shape, hz.Strut):
        start, span = complex(*shape.start), complex(*shape.end) - complex(*shape.start)
        z = (z - start) / span
        return (np.abs(z.real - 0.5) < 0.5) & (np.abs(z.imag) < shape.width / abs(span) / 2)
    if isinstance(shape, hz.Polygon):
        corners = np.array(shape.points) @ (1, 1j)
        return np.abs(sum(np.angle((b - z) * np.conj(a - z)) for a, b in zip(corners, np.roll(corners, 1)))) > np.pi
    z = (z - complex(*shape.center)) * np.exp(-1j * np.radians(shape.angle))
    if isinstance(shape, hz.Ellipse):
        return np.hypot(z.real / shape.semi_axes[0], z.imag / shape.semi_axes[1]) < 1
    return (np.abs(z.real) < shape.size[0] / 2) & (np.abs(z.imag) < shape.size[1] / 2)


def phases_at(cell, points):
    """The name of the phase at each point, and "" in a pore."""
    found = np.full(len(points), cell.background or "", "U16")
    inverse, (a, b) = np.linalg.inv(cell.lattice), cell.lattice @ (1, 1j)
    for shape in cell.shapes:
        if isinstance(shape, hz.Polygon | hz.Strut):
            center = np.mean(shape.points if isinstance(shape, hz.Polygon) else [shape.start, shape.end], axis=0)
        else:
            center = np.array(shape.center)
        nearest = (points - np.rint((points - center) @ inverse) @ cell.lattice) @ (1, 1j)
        for shift in [i * a + j * b for i in range(-2, 3) for j in range(-2, 3)]:
            near = np.flatnonzero(np.abs(nearest + shift - complex(*center)) < 1.2 * max(abs(a + b), abs(a - b)))
            found[near[_inside(shape, nearest[near] + shift)]] = shape.phase or ""
    return found


def _mapped(mesh, s, t):
    """The position, as a complex number, and the Jacobian at one point of every element."""
    z = (mesh.points @ (1, 1j))[mesh.triangles]
    r, local = 1 - s - t, z - z[:, :1]
    ds = local @ [1 - 4 * r, 4 * s - 1, 0, 4 * (r - s), 4 * t, -4 * t]
    dt = local @ [1 - 4 * r, 0, 4 * t - 1, -4 * s, 4 * s, 4 * (r - t)]
    values = [r * (2 * r - 1), s * (2 * s - 1), t * (2 * t - 1), 4 * r * s, 4 * s * t, 4 * t * r]
    return z[:, 0] + local @ values, (np.conj(ds) * dt).imag


def check_mesh(cell, mesh):
    """Asserts that Jacobians are positive, edges match, and every phase is where it belongs and has its area."""
    length = np.sqrt(cell.area)
    for i in range(5):
        for j in range(5 - i):
            assert _mapped(mesh, (i + 0.01) / 4.03, (j + 0.01) / 4.03)[1].min() > 0, "an element is inverted"
    steps = (mesh.points - mesh.points[mesh.master]) @ np.linalg.inv(cell.lattice)
    assert np.abs(steps - np.rint(steps)).max() < 1e-12, "a node is not a lattice step from its master"

    def painted(z):
        return phases_at(cell, np.column_stack([z.real, z.imag]))

    # In a hairline the quadratic edge can stray from the true curve by more than the width.
    z = (mesh.points @ (1, 1j))[mesh.triangles]
    edges = z[:, [1, 2, 0]] - z[:, :3]
    plump = mesh.element_areas() > 0.02 * np.abs(edges).max(axis=1) ** 2 + (1e-6 * length) ** 2
    names = np.array(mesh.phase_names)[mesh.phase]
    assert (painted(_mapped(mesh, 0.3183, 0.3679)[0]) == names)[plump].all(), "an element has the wrong phase"

    middles = mesh.master[mesh.triangles[:, 3:]]
    uses = np.bincount(middles.ravel())[middles]
    assert uses.max() <= 2, "elements overlap"
    free = (uses == 1) & (np.abs(edges) > 1e-4 * length)
    outwards = -1j * length * edges[free] / np.abs(edges[free])
    # The pore beyond a free edge can be as thin as a cusp, and in a cusp of solid an edge can be left straight.
    beyond = [painted(z[:, 3:][free] + 10.0**-digits * outwards) == "" for digits in (5, *range(7, 14))]
    assert np.any(beyond, axis=0).all(), "an edge has no partner"

    # A straight edge can run along a row of the first samples, so a miss is tried again on more.
    lattices = [(10946, 6765), (832040, 514229)]
    assert any(_error_of_fractions(cell, mesh, *lattice) < 5e-3 for lattice in lattices), "a phase has the wrong area"


def _error_of_fractions(cell, mesh, count, step):
    """Against the phases at a Fibonacci lattice of points."""
    samples = np.column_stack([np.arange(count) + 0.5, np.arange(count) * step % count + 0.5]) / count
    sampled = phases_at(cell, cell.origin + samples @ cell.lattice)
    areas = mesh.phase_areas()
    names = {*sampled, *mesh.phase_names} - {""}
    return max(abs(areas.get(name, 0) / cell.area - np.mean(sampled == name)) for name in names)


def with_remarks(function, *arguments, **options):
    """What the function returns, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = function(*arguments, **options)
    return value, " ".join(str(warning.message) for warning in caught)


def _solved(cell, **options):
    return with_remarks(hz.solve, cell, MATERIALS, plane="stress", **options)


def check_cell(seed):
    """Runs every check on one random cell. Returns what kind of cell it was, or raises AssertionError."""
    try:
        return _check_cell(seed)
    except OutOfMemoryError:
        raise
    except TooLargeError:
        return "refused: past the benchmark's max_dofs"
    except PrecisionError:
        return "refused: too slender for double precision"


def _check_cell(seed):
    cell, random = random_cell(seed), np.random.default_rng([seed, 1])
    shifted = cell.shifted(random.choice([random.random(2), random.integers(1, 8, 2) / 8]) @ cell.lattice)
    size = 0.15 * np.sqrt(cell.area)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "shapes (touch in a cusp|have a gap)")
            meshes = [meshing.triangulate(cut, size) for cut in (cell, shifted)]
        for cut, mesh in zip((cell, shifted), meshes):
            check_mesh(cut, mesh)
        areas = [mesh.phase_areas() for mesh in meshes]
        for name in areas[0] | areas[1]:
            assert abs(areas[0].get(name, 0) - areas[1].get(name, 0)) < 1e-4 * cell.area, "an area moves with the cut"
        first, remarks = _solved(cell, **ACCURACY)
    except (NoLoadPathError, NoSolidError) as error:
        try:
            _solved(shifted, size=size)
        except type(error):
            return "refused: no load path"
        raise AssertionError("a load path appears when the cut moves") from None

    # The turned cell is solved more tightly, and so checks the first one's estimate too.
    angle, tighter = (
        random.uniform(0, 360),
        ACCURACY | {"rtol": min(max(first.error.values()), ACCURACY["rtol"]) / 10 + 1e-9},
    )
    (moved, second), (turned, third) = _solved(shifted, **ACCURACY), _solved(cell.rotated(angle), **tighter)
    if "cusp" in remarks + second:
        return "solved, with a warning of a cusp"
    if "merging tolerance" in remarks + second + third:
        return "solved, with a warning of a gap as narrow as the merging tolerance"
    if "rtol" in remarks + second or "round-off" in remarks + second:
        return "solved, with a warning that rtol was not reached"
    kinds = {(result.alpha is None, result.D is None) for result in (first, moved, turned)}
    assert len(kinds) == 1, "the load paths change with the cut or the angle"
    for name, error in tensor_errors(first, turned.rotated(-angle)).items():
        bound = first.error[name] + turned.error[name] + 1e-11
        assert error < bound, f"{name} is off by {error:.1e}, against an estimate of {first.error[name]:.1e}"
    for name, error in tensor_errors(moved, first).items():
        assert name in ("G", "D", "gamma") or error < ACCURACY["rtol"], f"{name} moves with the cut: {error:.1e}"
    return "solved"


def tensor_errors(result, reference):
    """The error of each tensor, by the measure of docs/accuracy.md."""
    length = np.sqrt(abs(np.linalg.det(reference.lattice))) / 20
    floors = {"G": ("C", length), "D": ("C", length**2), "gamma": ("beta", length), "inertia": ("density", length**2)}
    found = {}
    for name in "C G D beta gamma kappa alpha G_invariant D_invariant gamma_invariant D_positive inertia".split():
        value, exact = result.voigt(name), reference.voigt(name)
        assert (value is None) == (exact is None), f"only one of the results has {name}"
        if exact is not None:
            parent, factor = floors.get(name.partition("_")[0], (name, 1))
            size = reference.density if parent == "density" else np.abs(reference.voigt(parent)).max()
            scale = max(np.abs(exact).max(), factor * size)
            found[name] = np.abs(value - exact).max() / scale
    return found
