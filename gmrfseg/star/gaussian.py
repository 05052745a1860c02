"""Spatially varying regression of Gaussian images (Schmidt 2017, 6.2; Yuan 2011, 7.3).

    y_i ~ N(X (levels + fields at site i), (tau_i Q)^-1),    tau_i ~ Gamma(nu, nu s^2)

Q is the identity. For scans over time it is the precision of AR(1) errors with the correlation phi
and innovations of unit variance: Q0 - phi Q1 + phi^2 Q2. The images enter only by their products
under each of those parts, so a step costs the same for any number of them.

nu and s are learned. Under a fixed vague prior, the errors of tau would pass for roughness.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from gmrfseg.gmrf.cost import Cost
from gmrfseg.kernels import Array, Floats
from gmrfseg.mcmc.model import Draw, Quantity, Recording, State
from gmrfseg.mcmc.updates import slice_nearby, slice_sample
from gmrfseg.star.field import Field
from gmrfseg.threads import Team

#: The width of the window in which log nu and log s^2 are slice-sampled.
_WINDOW = 1.0


@dataclass(frozen=True, eq=False)
class Products:
    """The sufficient statistics, with a first axis for the one or three parts of Q.

    Attributes
    ----------
    xx, xy, yy
        (parts, terms, terms), (parts, terms, sites) and (parts, sites).
    scans, series
        The number of images, and of runs of them with independent errors.
    """

    xx: Array
    xy: Array
    yy: Array
    scans: int
    series: int

    @classmethod
    def gather(cls, design: Array, images: Iterable[Floats], follows: NDArray[np.bool_]) -> Self:
        """One image at a time. `follows` marks each that continues the series of the one before."""
        links = follows[1:].astype(float)
        parts = [np.eye(len(design))]
        if follows.any():
            parts += [
                np.diag(links, 1) + np.diag(links, -1),
                np.diag(np.r_[links, 0] + follows - 1),
            ]
        weighted, previous = np.array(parts) @ design, np.zeros(0)
        for row, values in enumerate(images):
            image = values.astype(np.float64)
            if row == 0:
                xy = np.zeros((len(parts), design.shape[1], len(image)))
                yy = np.zeros((len(parts), len(image)))
            for index, part in enumerate(parts):
                for sums, weight in zip(xy[index], weighted[index, row], strict=True):
                    sums += weight * image
                yy[index] += part[row, row] * image**2
            if follows[row]:
                yy[1] += 2 * image * previous
            previous = image
        return cls(design.T @ weighted, xy, yy, len(design), int(np.count_nonzero(~follows)))

    def least_squares(self) -> Array:
        return np.asarray(np.linalg.solve(self.xx[0], self.xy[0]))

    def misfits(self, effects: Array) -> Array:
        """The residuals' product under each part, (parts, sites)."""
        return np.asarray(
            self.yy + np.einsum("pts,ts->ps", self.xx @ effects - 2 * self.xy, effects)
        )


@dataclass(frozen=True, eq=False)
class GaussianModel:
    """The state has the levels as `coefficients`, `fields`, `kappas`, `taus`, `noise` and `phi`.

    Attributes
    ----------
    noise_prior
        The mean and the SD of the normal priors of `noise`, which is log nu and log s^2.
    floor
        A variance that is added to each residual's, lest a constant voxel's tau be infinite.
    """

    products: Products
    fields: Sequence[Field]
    noise_prior: tuple[tuple[float, float], ...] = ((1.0, 2.0), (0.0, 3.0))
    floor: float = 1e-6

    @property
    def recording(self) -> Recording:
        names = ("sigma", "nu", "phi")[: 2 + self._serial]
        return Recording(dict.fromkeys(names, Quantity({})), {}, exchangeable=False)

    def init(self, rng: np.random.Generator, team: Team) -> State:
        """Least squares, with kappas that differ between chains."""
        effects = self.products.least_squares()
        levels = effects.mean(axis=1)
        state = {"coefficients": levels, "fields": effects - levels[:, None], "phi": np.array(0.0)}
        state["noise"] = np.zeros(2)
        self._update_noise(state, rng)
        weights = np.diag(self.products.xx[0]) * np.median(state["taus"])
        return state | {"kappas": weights * rng.lognormal(0, 0.5, len(weights))}

    def step(
        self, state: State, rng: np.random.Generator, team: Team, maps: Mapping[str, Floats]
    ) -> Draw:
        levels, fields, kappas, taus = (
            state[k] for k in ("coefficients", "fields", "kappas", "taus")
        )
        powers = self._powers(float(state["phi"]))
        xx = np.tensordot(powers, self.products.xx, 1)
        for i, field in enumerate(self.fields):
            pull = powers @ self.products.xy[:, i] - xx[i] @ fields - xx[i] @ levels
            cost = Cost.gaussian(taus * xx[i, i], taus * pull)
            levels[i], kappas[i] = field.update(fields[i], levels[i], kappas[i], cost, rng)
        self._update_noise(state, rng)
        nu, variance = np.exp(state["noise"])
        return Draw({"sigma": np.sqrt(variance), "nu": nu, "phi": state["phi"]})

    def fitted(self, state: State) -> Floats:
        """The SD of the errors at each site."""
        return np.asarray((state["taus"] * (1 - state["phi"] ** 2)) ** -0.5, np.float32)

    @property
    def _serial(self) -> bool:
        return len(self.products.xx) > 1

    def _powers(self, phi: float) -> Array:
        return np.asarray((-phi) ** np.arange(len(self.products.xx)))

    def _update_noise(self, state: State, rng: np.random.Generator) -> None:
        products, noise = self.products, state["noise"]
        misfits = products.misfits(state["coefficients"][:, None] + state["fields"])
        squares = np.maximum(self._powers(float(state["phi"])) @ misfits, 0)
        halves, count = (squares + self.floor * products.scans) / 2, products.scans / 2

        def without_taus(index: int, value: float) -> float:
            logs, (means, sds) = noise.copy(), np.transpose(self.noise_prior)
            logs[index] = value
            nu, rate = np.exp(logs.cumsum())
            each = gammaln(nu + count) - gammaln(nu) - count * np.log(rate)
            total = len(halves) * each - (nu + count) * np.log1p(halves / rate).sum()
            return float(total - np.sum(((logs - means) / sds) ** 2) / 2)

        for index in range(2):
            noise[index] = slice_nearby(partial(without_taus, index), noise[index], _WINDOW, rng)
        nu, rate = np.exp(noise.cumsum())
        state["taus"] = rng.standard_gamma(nu + count, len(halves)) / (rate + halves)
        if self._serial:
            totals, starts = misfits @ state["taus"], products.series * len(squares)

            def log_density(phi: float) -> float:
                return float(starts * np.log1p(-(phi**2)) - self._powers(phi) @ totals) / 2

            state["phi"] = np.array(slice_sample(log_density, float(state["phi"]), (-1, 1), rng))
