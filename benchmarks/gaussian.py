"""One Gaussian draw: perturb-then-solve and CHOLMOD, beside Schmidt's preconditioned Lanczos."""

from functools import partial
from statistics import median
from timeit import repeat

import numba
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg
from threadpoolctl import threadpool_limits

from benchmarks.harness import DATA, print_table
from gmrfseg.inference.gmrf.precision import proper_car
from gmrfseg.inference.gmrf.samplers import TOLERANCE, Cholmod, Krylov
from gmrfseg.inference.lattice import Lattice
from gmrfseg.io.read import read_scan
from gmrfseg.machine.threads import Team


@numba.njit
def incomplete_cholesky(starts, columns, values):
    """In place, on the lower triangle of a matrix whose graph has no triangles."""
    for row in range(len(starts) - 1):
        last = starts[row + 1] - 1
        for entry in range(starts[row], last):
            values[entry] /= values[starts[columns[entry] + 1] - 1]
            values[last] -= values[entry] ** 2
        values[last] = np.sqrt(values[last])


@numba.njit
def solve_lower(starts, columns, values, x, transposed):
    x, size = x.copy(), len(x)
    for count in range(size):
        row = size - 1 - count if transposed else count
        last = starts[row + 1] - 1
        if transposed:
            x[row] /= values[last]
        for entry in range(starts[row], last):
            if transposed:
                x[columns[entry]] -= values[entry] * x[row]
            else:
                x[row] -= values[entry] * x[columns[entry]]
        if not transposed:
            x[row] /= values[last]
    return x


def lanczos(precision, scale, weights, linear, rng):
    """Schmidt 2017, section 4.2: the mean by conjugate gradients, and the noise by Lanczos."""
    matrix = scale * precision.base + sparse.diags_array(weights)
    factor = sparse.tril(matrix, format="csr")
    incomplete_cholesky(factor.indptr, factor.indices, factor.data)
    solve = partial(solve_lower, factor.indptr, factor.indices, factor.data)
    inverse = LinearOperator(matrix.shape, lambda x: solve(solve(x, False), True), dtype=float)
    mean, _ = cg(matrix, linear, rtol=TOLERANCE, M=inverse)
    noise = rng.standard_normal(len(linear))
    basis, alphas, betas, combination = [noise / np.linalg.norm(noise)], [], [], np.zeros(0)
    while True:
        vector = solve(matrix @ solve(basis[-1], True), False)
        alphas.append(vector @ basis[-1])
        vector -= alphas[-1] * basis[-1] + (betas[-1] * basis[-2] if betas else 0)
        values, vectors = linalg.eigh_tridiagonal(alphas, betas)
        previous, combination = np.append(combination, 0), vectors @ (vectors[0] / np.sqrt(values))
        if np.linalg.norm(combination - previous) < TOLERANCE * np.linalg.norm(combination):
            return mean + np.linalg.norm(noise) * solve(combination @ basis, True)
        betas.append(np.linalg.norm(vector))
        basis.append(vector / betas[-1])


def milliseconds(work):
    work()
    return 1000 * median(repeat(work, number=1, repeat=5))


def main():
    rng, rows = np.random.default_rng(0), []
    brain = read_scan(DATA / "brainweb/mask.nii.gz").volume() > 0
    for name, mask in [("120x120", np.ones((120, 120, 1), bool)), ("BrainWeb's mask", brain)]:
        precision = proper_car(Lattice.from_mask(mask), 0.999)
        for tau in (0.004, 10):
            weights, linear = rng.exponential(0.03, precision.size), rng.normal(size=precision.size)
            problem = tau, weights, linear, rng
            ours = milliseconds(partial(Krylov(precision).draw, *problem, Team()))
            others = [partial(lanczos, precision, *problem)]
            if mask is not brain:
                others.append(partial(Cholmod(precision).draw, *problem, Team()))
            ratios = [f"{milliseconds(other) / ours:.1f}" for other in others]
            rows.append([name, tau, f"{ours:.1f}", *ratios, "not run"][:5])
    header = ["Lattice", "tau", "Perturb and solve, ms", "Lanczos over that", "CHOLMOD over that"]
    print_table("One draw of a CAR field, on one thread", header, rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
