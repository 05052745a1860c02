"""Given the labels, all departures are jointly normal. They are drawn at once.

A draw is the best fit to data and priors that were perturbed by their own noise (Papandreou and
Yuille 2010), which conjugate gradients find. The unknowns are one vector of standard *scores*:
the amplitudes of the fields' waves, and then the clusters' own departures.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg

from gmrfseg.machine.kernels import Floats, kernel
from gmrfseg.pipelines.kinetic.varying.scanner import Scanner
from gmrfseg.pipelines.kinetic.varying.tangents import Tangents
from gmrfseg.pipelines.kinetic.varying.waves import Waves

#: The search ends when it has this share of a draw's distance from the next left to go.
TOLERANCE, _MOST_ROUNDS = 0.05, 60


@dataclass(frozen=True, eq=False)
class Departures:
    """The problem under one set of `labels`. `sds` are those of the waves."""

    scanner: Scanner
    tangents: Tangents
    waves: Waves
    sds: Floats
    labels: NDArray[np.uint8]

    @property
    def size(self) -> int:
        return self.sds.size + self.tangents.coordinates.size

    def parts(self, scores: Floats) -> tuple[Floats, Floats]:
        """The scores of the waves, and those of the clusters."""
        waves, clusters = scores[: self.sds.size], scores[self.sds.size :]
        return waves.reshape(self.sds.shape), clusters.reshape(-1, len(self.sds))

    def fields(self, scores: Floats) -> Floats:
        """(fields, places in the box)."""
        return self.waves.fields(self.parts(scores)[0] * self.sds).reshape(len(self.sds), -1)

    def own(self, scores: Floats) -> Floats:
        """Each class's own departure, (classes, fields)."""
        means, root = self.tangents.prior
        own = np.zeros((len(means) + 1, len(root)), np.float32)
        own[1:] = means + self.parts(scores)[1] @ root.T
        return own

    def centres(self, scores: Floats) -> Floats:
        """Each class's curve where the fields are zero, (classes, components)."""
        curves = self.tangents.curves
        return np.asarray(curves[:, 0] + np.einsum("kf,kfc->kc", self.own(scores), curves[:, 1:]))

    def image(self, scores: Floats, fields: Floats | None = None) -> Floats:
        """The sharp image. `fields` are those of these scores, if they are at hand."""
        return self._painted(
            self.centres(scores), self.fields(scores) if fields is None else fields
        )

    def pull(self, data: Floats) -> Floats:
        """That of the `data` on the scores, where those are zero."""
        scanner, start = self.scanner, self.image(np.zeros(self.size, np.float32))
        return self._gathered(scanner.weighted(data - scanner.blurred(start)))

    def jitter(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Scores from their prior, and the pull of a draw of the noise."""
        noise = self.scanner.weighted_noise(self.tangents.curves.shape[2], rng)
        return rng.standard_normal(self.size, np.float32), self._gathered(noise)

    def drawn(self, data: Floats, last: Floats, rng: np.random.Generator) -> Floats:
        return self.solved(self.pull(data) + np.add(*self.jitter(rng)), last)

    def data_precision(self, scores: Floats) -> Floats:
        """The likelihood's precision matrix times `scores`."""
        scanner, curves = self.scanner, self.tangents.curves
        own, centres = self.parts(scores)[1] @ self.tangents.prior[1].T, np.zeros_like(curves[:, 0])
        centres[1:] = np.einsum("kf,kfc->kc", own, curves[1:, 1:])
        image = self._painted(centres, self.fields(scores))
        return self._gathered(scanner.weighted(scanner.blurred(image)))

    def solved(self, pull: Floats, start: Floats) -> Floats:
        """The scores at which prior and likelihood balance this `pull`."""

        def scaled(vector: Floats) -> Floats:
            scores = self._scaled(vector)
            return self._scaled(scores + self.data_precision(scores))

        gap = self._scaled(pull - start - self.data_precision(start))
        # Most waves are their prior's alone. The scaling solves those at once.
        enough = TOLERANCE * np.sqrt(2 * (self.known.sum() + self.tangents.coordinates.size))
        operator = LinearOperator((self.size, self.size), scaled, dtype=np.float32)
        step, _ = cg(operator, gap, rtol=0, atol=enough, maxiter=_MOST_ROUNDS)
        return start + self._scaled(step)

    @cached_property
    def known(self) -> Floats:
        """Roughly the share of each wave's variance that the data remove."""
        scanner, weights = self.scanner, self._information
        passed, stiff = np.ones(1), np.ones(1)
        for angles, width, stiffness in zip(
            self.waves.angles, scanner.widths * (scanner.radii > 0), scanner.stiffness, strict=True
        ):
            passed = passed * np.exp(-((angles * width) ** 2))
            stiff = stiff + stiffness * (2 - 2 * np.cos(angles))
        tissue = max(int(np.count_nonzero(self.labels)), 1)
        each = np.diagonal(weights.sum(axis=0))[:, None, None, None] / np.sqrt(
            tissue * scanner.weights.size
        )
        ratio = self.sds**2 * each * passed * stiff
        return np.asarray(ratio / (1 + ratio), np.float64)

    @cached_property
    def _information(self) -> NDArray[np.float64]:
        """What each cluster's sites tell of its departure, (clusters, fields, fields)."""
        slopes = self.tangents.curves[1:, 1:].astype(float)
        weights = self.scanner.weights.reshape(-1)[self.scanner.lattice.positions] ** 2
        totals = np.bincount(self.labels, weights, len(slopes) + 1)[1:]
        return np.asarray(totals[:, None, None] * slopes @ slopes.swapaxes(1, 2))

    @cached_property
    def _scaling(self) -> tuple[Floats, NDArray[np.float64]]:
        """Roughly the posterior's SD of each wave, and a root of each cluster's covariance."""
        root = self.tangents.prior[1]
        sizes, axes = np.linalg.eigh(root.T @ self._information @ root)
        clusters = axes / np.sqrt(1 + np.maximum(sizes, 0))[:, None] @ axes.swapaxes(1, 2)
        return np.sqrt(np.maximum(1 - self.known, 1e-15)).astype(np.float32), clusters

    def _scaled(self, vector: Floats) -> Floats:
        (waves, clusters), (for_waves, for_clusters) = self.parts(vector), self._scaling
        return _joined(waves * for_waves, np.einsum("kfg,kg->kf", for_clusters, clusters))

    def _painted(self, centres: Floats, fields: Floats) -> Floats:
        lattice = self.scanner.lattice
        image = _paint(lattice.positions, self.labels, centres, self.tangents.curves, fields)
        return image.reshape(-1, *lattice.box)

    def _gathered(self, weighted: Floats) -> Floats:
        """The pull on the scores of misfits that have been weighted."""
        lattice, pulls = self.scanner.lattice, self.scanner.blurred(weighted)
        fields, own = _gather(
            lattice.positions, self.labels, self.tangents.curves, pulls.reshape(len(pulls), -1)
        )
        waves = self.waves.amplitudes(fields.reshape(-1, *lattice.box)) * self.sds
        return _joined(waves, own[1:] @ self.tangents.prior[1])


def _joined(waves: Floats, clusters: NDArray[np.floating]) -> Floats:
    return np.concatenate([waves.ravel(), clusters.ravel()], dtype=np.float32)


@kernel
def _paint(
    positions: NDArray[np.uint32],
    labels: NDArray[np.uint8],
    centres: Floats,
    curves: Floats,
    fields: Floats,
) -> Floats:
    image = np.zeros((centres.shape[1], fields.shape[1]), np.float32)
    for site, place in enumerate(positions):
        k = labels[site]
        for c in range(len(image)):
            value = centres[k, c]
            for f in range(len(fields)):
                value += curves[k, 1 + f, c] * fields[f, place]
            image[c, place] = value
    return image


@kernel
def _gather(
    positions: NDArray[np.uint32], labels: NDArray[np.uint8], curves: Floats, pulls: Floats
) -> tuple[Floats, NDArray[np.float64]]:
    count = curves.shape[1] - 1
    fields, own = np.zeros((count, pulls.shape[1]), np.float32), np.zeros((len(curves), count))
    for site, place in enumerate(positions):
        k = labels[site]
        for f in range(count):
            value = np.float32(0)
            for c in range(len(pulls)):
                value += curves[k, 1 + f, c] * pulls[c, place]
            fields[f, place] = value
            own[k, f] += value
    return fields, own
