"""Draws of a whole Gaussian field given its data: by an iterative solve, or by sparse Cholesky.

Both draw from N(P^-1 b, P^-1), where P = scale x Q + diag(weights), under Q's constraints.
"""

import threading
from collections.abc import Callable
from functools import cached_property
from importlib.util import find_spec
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, cg

from gmrfseg.base.errors import InputError
from gmrfseg.inference.gmrf.precision import Precision
from gmrfseg.machine.kernels import Array
from gmrfseg.machine.threads import Team

#: The Krylov solve stops when its residual is this share of the right-hand side.
TOLERANCE = 1e-6

#: The diagonal preconditions P while its mean is under this many times that of the weights.
_DOMINANCE = 15

#: A 2D factorisation is the faster up to the first size; on a ragged mask, up to the second.
_SMALL, _LARGEST_FACTOR = 3_000, 300_000

#: The sites of a ragged mask have on average less than this share of their neighbours.
_RAGGED = 0.9


class GaussianSampler(Protocol):
    """One sampler may serve several chains at once."""

    name: str

    def draw(
        self, scale: float, weights: Array, linear: Array, rng: np.random.Generator, team: Team
    ) -> Array:
        """An independent draw; `linear` is b."""


def choose_sampler(precision: Precision, wanted: str) -> GaussianSampler:
    """Cholesky is for 2D masks that are small, or too ragged for the cosine preconditioner."""
    lattice = precision.lattice
    available = find_spec("sksparse") is not None
    if wanted == "cholmod" and not available:
        raise InputError(
            "--field-sampler cholmod needs scikit-sparse; install gmrfseg's extra 'cholmod'."
        )
    largest = _SMALL if _suits_cosines(precision) else _LARGEST_FACTOR
    suits = len(lattice.axes) == 2 and lattice.size <= largest
    if wanted == "cholmod" or (wanted == "auto" and available and suits):
        return Cholmod(precision)
    return Krylov(precision)


def _suits_cosines(precision: Precision) -> bool:
    """Whether the mask is a compact 2D one. In a brain's folds, cosines lose to the diagonal."""
    lattice, pairs = precision.lattice, precision.differences.shape[0]
    return len(lattice.axes) == 2 and pairs >= _RAGGED * lattice.size * len(lattice.steps)


class Krylov:
    """Perturb, then solve: add noise of covariance P to b, and solve by conjugate gradients.

    P is never formed. The draw is exact but for the solve's `TOLERANCE`.
    """

    name = "krylov"

    def __init__(self, precision: Precision) -> None:
        self._precision = precision

    @cached_property
    def _places(self) -> NDArray[np.intp]:
        """Each site's flat index in the box of the cosine transform."""
        within = tuple(self._precision.lattice.places())
        return np.asarray(np.ravel_multi_index(within, self._precision.box_spectrum.shape))

    def draw(
        self, scale: float, weights: Array, linear: Array, rng: np.random.Generator, team: Team
    ) -> Array:
        precision, shape = self._precision, (self._precision.size,) * 2
        noise = np.sqrt(scale) * precision.noise(rng, team)
        noise += np.sqrt(weights) * rng.standard_normal(precision.size)
        approximate = self._preconditioner(scale, weights)

        # Under constraints, both operators are projected, so that the iterates stay within them.
        def times(x: Array) -> Array:
            return precision.centred(scale * precision.times(x, team) + weights * x)

        def precondition(residual: Array) -> Array:
            return precision.centred(approximate(residual))

        solution, unfinished = cg(
            LinearOperator(shape, times, dtype=float),
            precision.centred(linear + noise),
            rtol=TOLERANCE,
            M=LinearOperator(shape, precondition, dtype=float),
        )
        if unfinished:
            raise ArithmeticError("conjugate gradients did not converge")
        return np.asarray(solution)

    def _preconditioner(self, scale: float, weights: Array) -> Callable[[Array], Array]:
        """The diagonal where the weights dominate; else P for even weights on a full box."""
        precision, level = self._precision, weights.mean()
        diagonal = scale * precision.diagonal + weights
        if diagonal.mean() < _DOMINANCE * level or not _suits_cosines(precision):
            inverse = 1 / np.where(diagonal > 0, diagonal, 1)
            return lambda residual: inverse * residual
        spectrum = np.float32(scale) * precision.box_spectrum + np.float32(level)
        spectrum[spectrum <= 0] = np.inf
        axes = precision.lattice.axes

        def by_cosines(residual: Array) -> Array:
            box = np.zeros_like(spectrum)
            box.reshape(-1)[self._places] = residual
            box = fft.dctn(box, axes=axes, overwrite_x=True)
            box /= spectrum
            return np.asarray(
                fft.idctn(box, axes=axes, overwrite_x=True).take(self._places), np.float64
            )

        return by_cosines


class Cholmod:
    """Sparse Cholesky. Each thread analyses the pattern once, and then refactors in place."""

    name = "cholmod"

    def __init__(self, precision: Precision) -> None:
        self._precision = precision
        # The identity puts every diagonal entry into the pattern, a lone site's too.
        matrix = sparse.csc_matrix(precision.matrix() + sparse.eye_array(precision.size))
        matrix.sort_indices()
        columns = np.repeat(np.arange(precision.size), np.diff(matrix.indptr))
        self._on_diagonal = np.flatnonzero(matrix.indices == columns)
        matrix.data[self._on_diagonal] = precision.diagonal
        self._matrix, self._of_thread = matrix, threading.local()

    def draw(
        self, scale: float, weights: Array, linear: Array, rng: np.random.Generator, team: Team
    ) -> Array:
        from sksparse.cholmod import analyze

        precision, matrix = self._precision, self._matrix * scale
        floating = self._floating(weights)
        matrix.data[self._on_diagonal] += weights + floating
        if not hasattr(self._of_thread, "factor"):
            self._of_thread.factor = analyze(self._matrix)
        factor = self._of_thread.factor
        factor.cholesky_inplace(matrix)
        # solve_Lt would otherwise use the L of L D L', and leave out the root of D.
        noise = factor.solve_Lt(rng.standard_normal(precision.size), use_LDLt_decomposition=False)
        draw = factor(precision.centred(linear)) + factor.apply_Pt(noise)
        if precision.pieces is None:
            return np.asarray(draw)
        # Conditioning by kriging. Pieces are independent, so one solve serves them all.
        along = np.where(precision.piece_sums(floating) > 0, 1, factor(np.ones(precision.size)))
        return precision.centred(draw, along)

    def _floating(self, weights: Array) -> Array:
        """1 at one site of each piece that has no weight, and would make P singular.

        Such a piece's density ignores its level, so it can be pinned there and centred afterwards.
        """
        pins = np.zeros_like(weights)
        if self._precision.pieces is not None:
            _, firsts = np.unique(self._precision.pieces, return_index=True)
            pins[firsts] = self._precision.piece_sums(weights)[firsts] == 0
        return pins
