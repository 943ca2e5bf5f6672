"""The single pore in NGSolve, from geometry to all tensors: the peer in speed.py."""

import time

import ngsolve as ng
import numpy as np
from cases import ALUMINIUM, RADIUS
from netgen.geom2d import SplineGeometry

E, NU = ALUMINIUM["E"], ALUMINIUM["nu"]
STIFFNESS = E / (1 - NU**2) * np.array([[1, NU, 0], [NU, 1, 0], [0, 0, (1 - NU) / 2]])
BETA = E * ALUMINIUM["expansion"] / (1 - NU) * np.array([1.0, 1, 0])


def make_mesh(size, order, rim):
    """`rim` is the size on the pore's rim over that elsewhere."""
    geometry = SplineGeometry()
    a, b, c, d = (geometry.AppendPoint(*point) for point in [(0, 0), (1, 0), (1, 1), (0, 1)])
    bottom, right = geometry.Append(["line", a, b]), geometry.Append(["line", b, c])
    geometry.Append(["line", d, c], leftdomain=0, rightdomain=1, copy=bottom)
    geometry.Append(["line", a, d], leftdomain=0, rightdomain=1, copy=right)
    geometry.AddCircle((0.5, 0.5), RADIUS, leftdomain=0, rightdomain=1, maxh=rim * size)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=size))
    mesh.Curve(order)
    return mesh


def constant(array):
    return ng.CF(tuple(array.ravel().tolist()), dims=array.shape)


def strain(u):
    g = ng.Grad(u)
    return ng.CF((g[0, 0], g[1, 1], g[0, 1] + g[1, 0]))


def dyad(u, c):
    return ng.CF((0, u[1], u[0]) if c else (u[0], 0, u[1]))


def traction(s, c):
    return ng.CF((s[2], s[1]) if c else (s[0], s[2]))


def stacked(rows):
    return ng.CF(tuple(rows), dims=(len(rows), rows[0].dim))


def solver(space, integrand, components):
    """One factorization, with a node held. Returns a function from a load to the solution with zero mean."""
    matrix = ng.BilinearForm(integrand.Compile() * ng.dx, symmetric=True, symmetric_storage=True).Assemble().mat
    free = space.FreeDofs()
    free[next(k for k in range(len(free)) if free[k])] = False
    inverse = matrix.Inverse(free, inverse="sparsecholesky")
    v = space.TestFunction()
    weights = ng.LinearForm((v if components == 1 else v[0]) * ng.dx).Assemble().vec.FV().NumPy()[::components].copy()
    vertices = space.mesh.nv

    def solve(load):
        u = ng.GridFunction(space)
        u.vec.data = inverse * ng.LinearForm(load.Compile() * ng.dx).Assemble().vec
        values = u.vec.FV().NumPy().reshape(-1, components)
        values[:vertices] -= weights @ values / weights[:vertices].sum()
        return u

    return solve, weights[:vertices].sum(), components * (free.NumSet() + 1)


def run(size, order, rim=1.0):
    """The matrices, the number of elastic unknowns, and the seconds of each stage."""
    marks = [time.perf_counter()]
    with ng.TaskManager():
        mesh = make_mesh(size, order, rim)
        marks.append(time.perf_counter())
        vectors, scalars = (ng.Periodic(ng.H1(mesh, order=order, dim=dim)) for dim in (2, 1))
        (u, v), (r, t) = vectors.TnT(), scalars.TnT()
        C, beta, kappa = constant(STIFFNESS), constant(BETA), ALUMINIUM["conductivity"]
        elastic, solid, dofs = solver(vectors, (C * strain(u)) * strain(v), 2)
        thermal, _, _ = solver(scalars, kappa * ng.Grad(r) * ng.Grad(t), 1)
        marks.append(time.perf_counter())

        def mean(*matrices):
            totals = np.array(ng.Integrate(ng.CF(matrices).Compile(), mesh, order=2 * order))
            parts = np.split(totals, np.cumsum([matrix.dim for matrix in matrices])[:-1])
            return [part.reshape(tuple(matrix.dims)) for part, matrix in zip(parts, matrices)]

        phi = [elastic(-constant(row) * strain(v)) for row in STIFFNESS]
        P = elastic(-beta * strain(v))
        R = [thermal(kappa * ng.Grad(t)[j]) for j in (0, 1)]
        L = [constant(unit) + strain(field) for unit, field in zip(np.eye(3), phi)]
        S = [C * row for row in L]
        S_T = stacked([-(C * strain(P) + beta)])
        flux = stacked([kappa * (constant(unit) - ng.Grad(field)) for unit, field in zip(np.eye(2), R)])
        C_M, minus_beta, kappa_M = mean(stacked(S), S_T, flux)
        triples = [(pair, c) for pair in range(3) for c in (0, 1)]
        psi = [
            elastic(traction(S[p] - constant(C_M[p] / solid), c) * v - (C * dyad(phi[p], c)) * strain(v))
            for p, c in triples
        ]
        marks.append(time.perf_counter())
        N = stacked([dyad(phi[p], c) + strain(field) for (p, c), field in zip(triples, psi)])
        M = N + stacked([((ng.x, ng.y)[c] - 0.5) * L[p] for p, c in triples])
        T = stacked([traction(S[p], c) for p, c in triples])
        G, MCM, gamma, NCN, X, Y, gamma_invariant = mean(
            stacked(S) * M.trans, M * C * M.trans, M * S_T.trans, N * C * N.trans,
            T * stacked(phi).trans, T * stacked(psi).trans, N * S_T.trans + T * stacked([P]).trans,
        )  # fmt: skip
        marks.append(time.perf_counter())
    matrices = {"C": C_M, "G": G, "D": MCM - np.kron(C_M, np.eye(2) / 12), "D_invariant": NCN - Y - Y.T}
    matrices |= {
        "beta": -minus_beta[0, [[0, 2], [2, 1]]],
        "kappa": kappa_M,
        "gamma": gamma,
        "X": X,
        "gamma_invariant": gamma_invariant,
    }
    return matrices, dofs, dict(zip(("mesh", "factorize", "solve", "integrate"), np.diff(marks).tolist()))
