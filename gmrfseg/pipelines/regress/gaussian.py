"""Spatially varying regression of Gaussian images (Schmidt 2017, 6.2; Yuan 2011, 7.3).

    y_i ~ N(X fields_i, (tau_i Q)^-1)       the scans at voxel i; products.py
    each field ~ EAR(kappa, theta)          a smooth map for each term; gmrf/ear.py
    tau_i ~ Gamma(nu, nu s^2)               the voxel's noise precision

nu and s are learned. Under a fixed, vague prior each tau would be noisy, and that noise would pass
for roughness of the maps. The fields are updated in turn: given the others, all that the data say
of one is its least-squares map, with a variance for each voxel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import gammaln

from gmrfseg.inference.gmrf.ear import EarField, Seen
from gmrfseg.inference.gmrf.spectrum import from_cosines, to_cosines
from gmrfseg.inference.mcmc.model import Draw, Model, Quantity, Recording, State
from gmrfseg.inference.mcmc.sampling import USUAL_PACE, Pace
from gmrfseg.inference.mcmc.updates import slice_nearby, slice_sample
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.regress.products import Products

#: The width of the window in which log nu and log s^2 are slice-sampled.
_WINDOW = 6.0

_BRISK_PACE = Pace(10, (40, 50, 60, 80, 100, *USUAL_PACE.draws))


@dataclass(frozen=True, eq=False)
class GaussianRegression(Model):
    """The state has the `boxes` of the fields, their `logs`, and `taus`, `noise` and `phi`.

    Attributes
    ----------
    recoding, offsets, unit
        The coefficients are ``unit * recoding @ (offsets + fields)``. Offsets keep the fields
        near 0, where single precision is enough.
    floors
        Added to the sum of squares at each site, so that no voxel is nearly free of noise.
    whiteness
        The share of the noise that is white. The fields' `correlated` holds the rest, which is
        alike in all voxels. Below 1, the updates of the fields and of the noise are each
        approximate.
    noise_prior
        The mean and the SD of the normal priors of `noise`, which is log nu and log s^2.
    brisk
        Whether the fields' parameters are all held, so that few draws will do.
    """

    products: Products
    fields: Sequence[EarField]
    recoding: Array
    offsets: Array
    unit: float
    floors: Array
    whiteness: float = 1.0
    noise_prior: tuple[tuple[float, float], ...] = ((1.0, 2.0), (0.0, 3.0))
    brisk: bool = False

    @property
    def pace(self) -> Pace:
        return _BRISK_PACE if self.brisk else USUAL_PACE

    @cached_property
    def recording(self) -> Recording:
        terms, sites = {"term": len(self.fields)}, {"site": len(self.floors)}
        traces = dict.fromkeys(("level", "kappa", "theta"), Quantity(terms))
        traces |= dict.fromkeys(("sigma", "nu", "phi")[: 2 + self._serial], Quantity({}))
        maps = {
            "effect": Quantity(terms | sites, spread=True),
            "fitted": Quantity({"map": 1} | sites),
        }
        return Recording(traces, maps, exchangeable=False)

    def init(self, rng: np.random.Generator, team: Team) -> State:
        """Each field is fitted to its least-squares map."""
        effects, starts = self.products.least_squares(), []
        state: State = {"phi": np.array(0.0), "noise": np.zeros(2)}
        for _ in range(3 if self._serial else 1):
            self._update_noise(state, effects, rng)
        for j, field in enumerate(self.fields):
            seen, white = self._seen(j, state, effects)
            logs = np.r_[np.log(white), field.prior[0, 1:]]
            image, logs, state[f"directions{j}"] = field.start(seen, logs, rng, team)
            cosines = field.without(white, to_cosines(image, team.size), logs, rng)
            starts.append((from_cosines(cosines, team.size), logs))
        parts = map(np.array, zip(*starts, strict=True))
        return state | dict(zip(("boxes", "logs"), parts, strict=True))

    def step(
        self, state: State, rng: np.random.Generator, team: Team, maps: Mapping[str, Floats]
    ) -> Draw:
        boxes, sites = state["boxes"], self.fields[0].spectrum.sites
        values = boxes.reshape(len(boxes), -1).take(sites, axis=1) + self.offsets[:, None]
        effects = np.empty_like(values)
        for j, (field, logs) in enumerate(zip(self.fields, state["logs"], strict=True)):
            seen, white = self._seen(j, state, values)
            logs[0] = np.log(white)
            image = seen.draw(boxes[j], white, rng)
            if self.brisk:
                cosines = to_cosines(image, team.size)
            else:
                cosines = to_cosines(field.fill(image, seen, logs, rng, team), team.size)
                field.update(logs, state[f"directions{j}"], cosines, rng)
            cosines = field.without(white, cosines, logs, rng)
            boxes[j] = from_cosines(cosines, team.size)
            effects[j] = values[j] = boxes[j].take(sites) + self.offsets[j]
            if field.correlated is not None:
                own = from_cosines(field.without_correlated(cosines, logs, rng), team.size)
                effects[j] = own.take(sites) + self.offsets[j]
        self._update_noise(state, values, rng)
        coding, (nu, variance) = self.unit * self.recoding, np.exp(state["noise"])
        if maps:
            maps["effect"][:] = coding @ effects
            maps["fitted"][0] = self.unit / np.sqrt(state["taus"] * (1 - state["phi"] ** 2))
        _, kappas, thetas = np.exp(state["logs"].T)
        return Draw(
            {"level": coding @ effects.mean(axis=1), "kappa": kappas / np.diag(coding) ** 2}
            | {
                "theta": thetas,
                "sigma": self.unit * np.sqrt(variance),
                "nu": nu,
                "phi": state["phi"],
            }
        )

    @property
    def _serial(self) -> bool:
        return len(self.products.xx) > 1

    def _seen(self, j: int, state: State, values: Array) -> tuple[Seen, float]:
        """What the data say of a field, given the others, and the least variance of that."""
        powers, spectrum = self.products.powers(float(state["phi"])), self.fields[j].spectrum
        xx = powers @ self.products.xx[:, j]
        best = values[j] + (powers @ self.products.xy[:, j] - xx @ values) / xx[j]
        variances = 1 / (xx[j] * state["taus"])
        variances += (1 - self.whiteness) * (variances.mean() - variances)
        variances *= self.whiteness
        white = float(variances.min())
        excess = spectrum.on_box(variances - white, outside=np.inf)
        return Seen(spectrum.on_box(best - self.offsets[j]), excess), white

    def _update_noise(self, state: State, values: Array, rng: np.random.Generator) -> None:
        products, noise = self.products, state["noise"]
        misfits = products.misfits(values)
        squares = np.maximum(products.powers(float(state["phi"])) @ misfits, 0)
        # Fields that take up the correlated noise use up degrees of freedom.
        count = (products.scans - (1 - self.whiteness) * len(values)) / 2
        halves = (squares + self.floors) / 2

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
                return float(starts * np.log1p(-(phi**2)) - products.powers(phi) @ totals) / 2

            state["phi"] = np.array(slice_sample(log_density, float(state["phi"]), (-1, 1), rng))
