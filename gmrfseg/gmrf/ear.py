"""An intrinsic EAR field, seen through noise (Yuan 2011, definition 5.4 and chapter 6).

    z ~ N(0, (kappa L^theta)^-1) on a box,    image = z + coloured noise + N(0, sigma^2)

The EAR model's psi is fixed at 1, since data cannot tell it from theta (5.6). The image is latent
where data are missing, or noisier than sigma: those are Yuan's pseudo-observations. Given the whole
image, its cosines are independent, so z is summed out when the parameters move.

`logs` holds log sigma^2, log kappa and log theta.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import ndimage, optimize

from gmrfseg.gmrf.spectrum import Spectrum, from_cosines, to_cosines
from gmrfseg.kernels import Array, Floats
from gmrfseg.mcmc.updates import slice_nearby
from gmrfseg.threads import Team

#: The means and SDs of the normal priors of `logs`, for an image of about unit variance.
PRIOR = ((-2.0, 0.0, float(np.log(2))), (4.0, 15.0, 0.6))

#: A start takes so many rounds, each a best fit and then so many fillings.
_ROUNDS, _FILLINGS = 8, 3

#: A field is stiff if this share of its cosines have this many times the noise's variance.
_STIFF_SHARE, _STIFF = 0.01, 1000

#: The width of a slice's window, in lengths of its direction.
_WINDOW = 8.0


@dataclass(frozen=True, eq=False)
class Seen:
    """Data on the box: the image plus noise of the variance `excess`, which is infinite in gaps."""

    values: Floats
    excess: Floats

    def blend(self, white: float) -> tuple[Floats, Floats]:
        """Given these and a field u that it is `white` from, the image has the mean a u + b."""
        share = np.float32(white) / (np.float32(white) + self.excess)
        return 1 - share, share * self.values

    def completed(self, rng: np.random.Generator) -> Floats:
        """With a blur of the nearest data in the gaps, and as much noise as the data have."""
        if not (gaps := np.isinf(self.excess)).any():
            return self.values
        nearest = tuple(ndimage.distance_transform_edt(gaps, None, False, True))
        blurred = ndimage.gaussian_filter(self.values[nearest], 1.5)
        rough = rng.choice((self.values - blurred)[~gaps], gaps.shape)
        return np.where(gaps, blurred + rough, self.values)

    def draw(self, field: Floats, white: float, rng: np.random.Generator) -> Floats:
        a, b = self.blend(white)
        noise = rng.standard_normal(field.shape, np.float32)
        return np.asarray(a * field + b + np.sqrt(np.float32(white) * a) * noise)


@dataclass(frozen=True, eq=False)
class EarField:
    """The field's prior, and how hard its sampler works.

    Attributes
    ----------
    prior
        As `PRIOR`. An SD of 0 leaves that parameter to the caller.
    reflections
        Their mean number in a filling.
    colour
        The variance of the coloured noise for the constant, and then in each band.
    floor
        A variance that z has in each band, beside that of the EAR prior.
    """

    spectrum: Spectrum
    prior: Array
    reflections: int
    colour: Array | None = None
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

    def held_if_stiff(self, seen: Seen, white: float) -> Self:
        """This field, or one whose kappa and theta are held at a first fit, with sigma^2 `white`.

        Where the field dwarfs the noise, its pseudo-observations would need thousands of steps,
        and its parameters would drift along. The data then pass nearly unsmoothed in any case.
        """
        if not np.isinf(seen.excess).any():
            return self
        power = self.spectrum.power(to_cosines(seen.completed(np.random.default_rng(0)), 1))
        logs = np.r_[np.log(white), self.prior[0, 1:]]
        logs = self._best_fit(logs, np.diag(self.prior[1])[1:], power)
        stiff = self.spectrum.counts @ (self._signal(logs) > _STIFF * white)
        if stiff < _STIFF_SHARE * self.spectrum.counts.sum():
            return self
        return replace(self, prior=np.array([logs, 0 * logs]), reflections=0)

    def fill(
        self, image: Floats, seen: Seen, logs: Array, rng: np.random.Generator, team: Team
    ) -> Floats:
        """Update the image, through the smoothest field u that leaves it only white noise.

        Drawing u and the image in turn, wide gaps would change by diffusion. Reflecting each about
        its conditional mean is exact too, and carries on in the direction that the draws took.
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
        """Those of the image's cosines, in each band."""
        colour = 0 if self.colour is None else self.colour[1:]
        return np.asarray(self._signal(logs) + colour + np.exp(logs[0]))

    def gains(self, white: float, logs: Array) -> Floats:
        """The share of each cosine that is not white noise of this variance."""
        return self.spectrum.spread(1, np.maximum(1 - white / self.variances(logs), 0))

    def without(
        self, white: float, cosines: Floats, logs: Array, rng: np.random.Generator
    ) -> Floats:
        """Draw the cosines of the image less that noise."""
        gains, noise = self.gains(white, logs), rng.standard_normal(cosines.shape, np.float32)
        return np.asarray(gains * cosines + np.sqrt(np.float32(white) * gains) * noise)

    def without_colour(self, cosines: Floats, logs: Array, rng: np.random.Generator) -> Floats:
        """Draw the cosines of z, from those of z plus the coloured noise."""
        assert self.colour is not None
        shares = self._signal(logs) / (self._signal(logs) + self.colour[1:])
        sds = self.spectrum.spread(np.sqrt(self.colour[0]), np.sqrt(shares * self.colour[1:]))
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
        """The posterior's own axes by Fisher's information, and the prior's, should it be flat."""
        here = np.log(self.variances(logs))
        slopes = np.array([np.log(self.variances(logs + 1e-5 * a)) - here for a in axes]) / 1e-5
        information = (slopes * self.spectrum.counts / 2) @ slopes.T + np.eye(len(axes))
        return np.vstack([np.linalg.solve(np.linalg.cholesky(information), axes), axes / 4])


def reflections_for(voxels: int) -> int:
    """Small images can afford more, for all their fields' voxels together."""
    return int(np.clip(3_000_000 // voxels, 2, 20))
