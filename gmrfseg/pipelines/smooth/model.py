"""An image as an intrinsic EAR field plus white noise (Yuan 2011, definition 5.4 and chapter 6).

    y = z + N(0, sigma^2),    z ~ N(0, (kappa L^theta)^-1) on the mask's bounding box

The EAR model's psi is fixed at 1, since data cannot tell it from theta (5.6). Voxels without data
hold pseudo-observations. Given those, y's cosines are independent, with the variances
sigma^2 + 1 / (kappa lambda^theta), so z is summed out of every update and the maps are exact.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize

from gmrfseg.gmrf.spectrum import Spectrum, from_cosines, to_cosines, voxel_variances
from gmrfseg.kernels import Array, Floats
from gmrfseg.mcmc.model import Draw, Quantity, Recording, State
from gmrfseg.mcmc.updates import slice_nearby
from gmrfseg.threads import Team

#: The means and SDs of the normal priors of `logs`, for an image of unit variance.
PRIOR = np.array([[-2.0, 0.0, np.log(2)], [4.0, 15.0, 0.6]])

#: A step's mean number of reflections is the first number over the box's size, within the others.
_WORK, _REFLECTIONS = 2_000_000, (4, 30)

#: A chain starts with so many rounds, each a best fit and then so many fillings.
_ROUNDS, _FILLINGS = 8, 3

_WINDOW = 8.0


@dataclass(frozen=True, eq=False)
class Smoother:
    """The state has the completed `image`, `logs`, and the `directions` in which those move.

    `logs` holds log sigma^2, log kappa and log theta.

    Attributes
    ----------
    image, known
        The box's values less `centre` and over `scale`, and where those are data.
    sites
        The mask's flat indices in the box.
    prior
        As `PRIOR`. An SD of 0 fixes a parameter.
    """

    spectrum: Spectrum
    image: Floats
    known: NDArray[np.bool_]
    sites: NDArray[np.intp]
    centre: float
    scale: float
    prior: Array

    @cached_property
    def recording(self) -> Recording:
        names = ("sigma", "kappa", "theta", "filled")[: 3 + bool(len(self._holes))]
        sites = {"map": 1, "site": len(self.sites)}
        maps = {"mean": Quantity(sites, spread=True), "variance": Quantity(sites)}
        return Recording(dict.fromkeys(names, Quantity({})), maps, exchangeable=False)

    def init(self, rng: np.random.Generator, team: Team) -> State:
        (means, sds), image = self.prior, self.image.copy()
        if not self.known.all():
            # Gaps start as a blur of the nearest data, with as much noise as the data have.
            nearest = tuple(ndimage.distance_transform_edt(~self.known, None, False, True))
            blurred = ndimage.gaussian_filter(image[nearest], 1.5)
            rough = rng.choice((image - blurred)[self.known], image.shape)
            image = np.where(self.known, image, blurred + rough)
        state = {"image": image, "logs": means.copy()}
        for _ in range(1 if self.known.all() else _ROUNDS):
            power = self.spectrum.power(to_cosines(state["image"], team.size))
            state["logs"] = optimize.minimize(
                lambda logs, power=power: -self._log_posterior(logs, power),
                state["logs"],
                method="Nelder-Mead",
                bounds=np.transpose([means - 5 * sds, means + 5 * sds]),
                options={"initial_simplex": state["logs"] + np.eye(4, 3) * sds / 4},
            ).x
            for _ in range(_FILLINGS):
                self._fill(state, rng, team)
        return state | {"directions": self._directions(state["logs"])}

    def step(
        self, state: State, rng: np.random.Generator, team: Team, maps: Mapping[str, Floats]
    ) -> Draw:
        self._fill(state, rng, team)
        cosines, logs = to_cosines(state["image"], team.size), state["logs"]
        power = self.spectrum.power(cosines)
        for direction in state["directions"]:
            along = partial(self._log_posterior_along, logs, direction, power)
            logs += direction * slice_nearby(along, 0.0, _WINDOW, rng)
        noise, kappa, theta = np.exp(logs)
        if maps:
            gains = self.spectrum.spread(1, 1 - noise / self._variances(logs))
            mean = from_cosines(gains * cosines, team.size).take(self.sites)
            maps["mean"][0] = self.centre + self.scale * mean
            maps["variance"][0] = noise * self.scale**2 * voxel_variances(gains).take(self.sites)
        filled = state["image"].take(self._holes).sum(dtype=float) / max(len(self._holes), 1)
        return Draw(
            {"sigma": self.scale * np.sqrt(noise), "kappa": kappa / self.scale**2, "theta": theta}
            | {"filled": self.centre + self.scale * filled}
        )

    @cached_property
    def _holes(self) -> NDArray[np.intp]:
        return self.sites[~self.known.take(self.sites)]

    def _variances(self, logs: Array) -> Array:
        """Those of the image's cosines in each band."""
        exponents = -logs[1] - np.exp(logs[2]) * self.spectrum.log_values
        return np.asarray(np.exp(logs[0]) + np.exp(np.minimum(exponents, 200)))

    def _log_posterior(self, logs: Array, power: Array) -> float:
        variances, (means, sds) = self._variances(logs), self.prior
        scores = (logs - means)[sds > 0] / sds[sds > 0]
        misfit = self.spectrum.counts @ np.log(variances) + np.sum(power / variances)
        return float(-(misfit + scores @ scores) / 2)

    def _log_posterior_along(self, logs: Array, direction: Array, power: Array, t: float) -> float:
        return self._log_posterior(logs + t * direction, power)

    def _directions(self, logs: Array) -> Array:
        """The posterior's own axes by Fisher's information, and the prior's, should it be flat."""
        axes = np.diag(self.prior[1])[self.prior[1] > 0]
        here = np.log(self._variances(logs))
        slopes = np.array([np.log(self._variances(logs + 1e-5 * a)) - here for a in axes]) / 1e-5
        information = (slopes * self.spectrum.counts / 2) @ slopes.T + np.eye(len(axes))
        own = np.linalg.solve(np.linalg.cholesky(information), axes)
        return np.vstack([own, axes / 4, own])

    def _fill(self, state: State, rng: np.random.Generator, team: Team) -> None:
        """Update the pseudo-observations, through a field u that leaves y only white noise.

        Drawing u and y in turn, wide gaps would change by diffusion. Reflecting each about its
        conditional mean is exact too, and carries on in the direction that the draws took.
        """
        if self.known.all():
            return
        image, gaps, variances = state["image"], ~self.known, self._variances(state["logs"])
        white = float(variances.min())
        gains = self.spectrum.spread(1, 1 - white / variances)
        first, second = rng.standard_normal((2, *image.shape), np.float32) * white**0.5
        field = from_cosines(
            gains * to_cosines(image, team.size) + np.sqrt(gains) * first, team.size
        )
        np.copyto(image, field + second, where=gaps)
        for _ in range(rng.integers(2 * np.clip(_WORK // image.size, *_REFLECTIONS) + 1)):
            field = from_cosines(2 * gains * to_cosines(image, team.size), team.size) - field
            np.copyto(image, 2 * field - image, where=gaps)
