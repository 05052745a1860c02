"""A smooth map z behind a noisy image, with its smoothness learned (Yuan 2011, 5.4 and chapter 6).

    image = z + correlated noise + white noise of variance sigma^2
    z ~ N(0, (kappa L^theta)^-1) on a box

This is the intrinsic *extended autoregression* (EAR) prior. L takes the differences between
neighbours, a larger kappa flattens z, and a larger theta makes it smoother. The model's third
parameter, psi, is fixed at 1, since data cannot tell it from theta (section 5.6).

The cosine transform of such an image has independent coefficients. That makes every update cheap,
but only if the image fills the box and has the same noise everywhere. Real data have gaps, and
some voxels are noisier than sigma. So the complete image is itself an unknown, which `fill` draws:
Yuan's pseudo-observations.

Throughout, `logs` holds log sigma^2, log kappa and log theta, and `white` a white noise's variance.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import ndimage, optimize

from gmrfseg.inference.gmrf.spectrum import Spectrum, from_cosines, to_cosines
from gmrfseg.inference.mcmc.updates import slice_nearby
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team

#: The means and SDs of the normal priors of `logs`, for an image of about unit variance.
PRIOR = ((-2.0, 0.0, float(np.log(2))), (4.0, 15.0, 0.6))

#: To start, the parameters are fitted this many times, with this many fillings after each fit.
_ROUNDS, _FILLINGS = 8, 3

#: A field is stiff if this share of its cosines have this many times the noise's variance.
_STIFF_SHARE, _STIFF = 0.01, 1000

#: How far the slice sampler looks along a direction, in lengths of that direction.
_WINDOW = 8.0


@dataclass(frozen=True, eq=False)
class Seen:
    """The data on the box: the complete image, plus further noise in some voxels.

    Attributes
    ----------
    excess
        The variance of that further noise: 0 where the data are the image, and infinite in gaps.
    """

    values: Floats
    excess: Floats

    def blend(self, white: float) -> tuple[Floats, Floats]:
        """How each voxel of the complete image weighs a smooth map against the data.

        If the image is a map u plus noise of variance `white`, then given u and the data its mean
        is ``a * u + b``. This returns a and b. In a gap a is 1, and where the data are exact it is
        0.
        """
        share = np.float32(white) / (np.float32(white) + self.excess)
        return 1 - share, share * self.values

    def completed(self, rng: np.random.Generator) -> Floats:
        """A first guess of the complete image: gaps get nearby values, blurred and noisy."""
        if not (gaps := np.isinf(self.excess)).any():
            return self.values
        nearest = tuple(ndimage.distance_transform_edt(gaps, None, False, True))
        blurred = ndimage.gaussian_filter(self.values[nearest], 1.5)
        rough = rng.choice((self.values - blurred)[~gaps], gaps.shape)
        return np.where(gaps, blurred + rough, self.values)

    def draw(self, field: Floats, white: float, rng: np.random.Generator) -> Floats:
        """Draw the complete image, given the data and the smooth map `field`; see `blend`."""
        a, b = self.blend(white)
        noise = rng.standard_normal(field.shape, np.float32)
        return np.asarray(a * field + b + np.sqrt(np.float32(white) * a) * noise)


@dataclass(frozen=True, eq=False)
class EarField:
    """The prior of z, and the updates of z and of its parameters.

    Attributes
    ----------
    prior
        As `PRIOR`. A parameter whose SD is 0 is not updated here.
    reflections
        How many of them `fill` makes, on average.
    correlated
        The variance of the correlated noise: in the image's mean, and then in each band of cosines.
    floor
        A further prior variance of z in each band, which keeps focal features from being flattened.
    """

    spectrum: Spectrum
    prior: Array
    reflections: int
    correlated: Array | None = None
    floor: Array | float = 0.0

    def start(
        self, seen: Seen, logs: Array, rng: np.random.Generator, team: Team
    ) -> tuple[Floats, Array, Array]:
        """An image and `logs` that fit each other, and the directions in which `logs` will move."""
        image = seen.completed(rng)
        axes = np.diag(self.prior[1])[self.prior[1] > 0]
        if not len(axes):
            return image, logs, np.zeros((1, 3))
        for _ in range(_ROUNDS if seen.excess.any() else 1):
            logs = self._best_fit(logs, axes, self.spectrum.power(to_cosines(image, team.size)))
            for _ in range(_FILLINGS):
                image = self.fill(image, seen, logs, rng, team)
        return image, logs, self._directions(logs, axes)

    def held_if_stiff(self, seen: Seen, white: float, *, always: bool = False) -> Self:
        """This prior, with kappa and theta held at a first fit if the map dwarfs its noise.

        The gaps of such a *stiff* map would need thousands of steps to fill, and the parameters
        would drift all that time. Holding them costs little: its data are hardly smoothed in any
        case.
        """
        if not (always or np.isinf(seen.excess).any()):
            return self
        power = self.spectrum.power(to_cosines(seen.completed(np.random.default_rng(0)), 1))
        logs = np.r_[np.log(white), self.prior[0, 1:]]
        logs = self._best_fit(logs, np.diag(self.prior[1])[1:], power)
        stiff = self.spectrum.counts @ (self._signal(logs) > _STIFF * white)
        if stiff < _STIFF_SHARE * self.spectrum.counts.sum() and not always:
            return self
        return replace(self, prior=np.array([logs, 0 * logs]), reflections=0)

    def fill(
        self, image: Floats, seen: Seen, logs: Array, rng: np.random.Generator, team: Team
    ) -> Floats:
        """Draw the complete image anew, where the data leave it unknown.

        It draws u, the image less its white noise, and then the image given u. By those draws alone
        a wide gap would change very slowly. So both are then reflected about their conditional
        means a few times, which keeps their distribution and carries on in the direction that the
        draws took.
        """
        if not seen.excess.any():
            return seen.values
        white = float(self.variances(logs).min())
        field = from_cosines(
            self.without(white, to_cosines(image, team.size), logs, rng), team.size
        )
        image = seen.draw(field, white, rng)
        gains, (a, b) = 2 * self.gains(white, logs), (2 * each for each in seen.blend(white))
        for _ in range(rng.integers(2 * self.reflections + 1)):
            field = from_cosines(gains * to_cosines(image, team.size), team.size) - field
            image = a * field + b - image
        return image

    def update(
        self, logs: Array, directions: Array, cosines: Floats, rng: np.random.Generator
    ) -> None:
        """Move `logs` in place, given the image's cosines."""
        power = self.spectrum.power(cosines)
        for direction in directions:
            along = partial(self._log_posterior, logs, direction[None], power)
            logs += direction * slice_nearby(along, 0.0, _WINDOW, rng)

    def variances(self, logs: Array) -> Array:
        """The variance of the complete image's cosines, in each band."""
        correlated = 0 if self.correlated is None else self.correlated[1:]
        return np.asarray(self._signal(logs) + correlated + np.exp(logs[0]))

    def gains(self, white: float, logs: Array) -> Floats:
        """The share of each cosine left when noise of the variance `white` is filtered out."""
        return self.spectrum.spread(1, np.maximum(1 - white / self.variances(logs), 0))

    def without(
        self, white: float, cosines: Floats, logs: Array, rng: np.random.Generator
    ) -> Floats:
        """Draw the image's cosines as they would be without noise of the variance `white`."""
        gains, noise = self.gains(white, logs), rng.standard_normal(cosines.shape, np.float32)
        return np.asarray(gains * cosines + np.sqrt(np.float32(white) * gains) * noise)

    def without_correlated(self, cosines: Floats, logs: Array, rng: np.random.Generator) -> Floats:
        """Draw the cosines of z, from those of z plus the correlated noise."""
        assert self.correlated is not None
        shares = self._signal(logs) / (self._signal(logs) + self.correlated[1:])
        sds = self.spectrum.spread(
            np.sqrt(self.correlated[0]), np.sqrt(shares * self.correlated[1:])
        )
        noise = rng.standard_normal(cosines.shape, np.float32)
        return np.asarray(self.spectrum.spread(1, shares) * cosines + sds * noise)

    def _signal(self, logs: Array) -> Array:
        exponents = -logs[1] - np.exp(logs[2]) * self.spectrum.log_values
        return np.asarray(np.exp(np.clip(exponents, -200, 200)) + self.floor)

    def _log_posterior(self, logs: Array, axes: Array, power: Array, steps: Array | float) -> float:
        """At `logs`, moved by so many `steps` along `axes`."""
        logs, (means, sds) = logs + np.atleast_1d(steps) @ axes, self.prior
        variances, scores = self.variances(logs), (logs - means)[sds > 0] / sds[sds > 0]
        misfit = self.spectrum.counts @ np.log(variances) + np.sum(power / variances)
        return float(-(misfit + scores @ scores) / 2)

    def _best_fit(self, logs: Array, axes: Array, power: Array) -> Array:
        best = optimize.minimize(
            lambda steps: -self._log_posterior(logs, axes, power, steps),
            np.zeros(len(axes)),
            method="Nelder-Mead",
            bounds=[(-5, 5)] * len(axes),
            options={"initial_simplex": np.eye(len(axes) + 1, len(axes)) / 4},
        )
        return np.asarray(logs + best.x @ axes)

    def _directions(self, logs: Array, axes: Array) -> Array:
        """Directions for `logs` to move in: the posterior's main axes, and the prior's too."""
        here = np.log(self.variances(logs))
        slopes = np.array([np.log(self.variances(logs + 1e-5 * a)) - here for a in axes]) / 1e-5
        information = (slopes * self.spectrum.counts / 2) @ slopes.T + np.eye(len(axes))
        return np.vstack([np.linalg.solve(np.linalg.cholesky(information), axes), axes / 4])


def reflections_for(voxels: int) -> int:
    """How many reflections a filling can afford, if all fields together have so many voxels."""
    return int(np.clip(3_000_000 // voxels, 2, 20))
