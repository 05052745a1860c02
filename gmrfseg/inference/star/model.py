"""Structured additive regression (STAR) of binary responses or counts (Schmidt 2017, ch. 2 and 3).

    link(mean of y) = offset + sum of effects(covariates) + sum of covariate x field(site)

The effects have few coefficients, which move together: a Newton step plus noise is proposed, and
accepted or refused (Schmidt's modified IWLS, 4.2.4). The curvature in that step is frozen after
warm-up, so the chain is exact and needs no determinant. Each field moves by `gmrf.multigrid`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg

from gmrfseg.inference.gmrf.cost import Cost, few_slopes
from gmrfseg.inference.mcmc.model import Draw, Model, Quantity, Recording, State
from gmrfseg.inference.star.effects import Effect
from gmrfseg.inference.star.families import BINOMIAL, Family
from gmrfseg.inference.star.observations import Batch, sum_by_level
from gmrfseg.inference.star.spatial import SpatialEffect
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team

#: A chain starts from so many Newton steps; the fields join in after the first of them.
_NEWTON_STEPS, _WITHOUT_FIELDS = 20, 8

#: Without fields, it stops at a step that gains less than this.
_SETTLED = 0.1

#: While the proposal adapts, its curvature is renewed at this interval.
_RENEWAL = 10

_TARGET_ACCEPTANCE = 0.6
_DESIGN_ROWS = 2**15

#: A field's cost is gathered for so many sites, and values of its covariate, at a time.
_COST_SITES, _COST_VALUES = 2**16, 8


@dataclass(frozen=True, eq=False)
class StarModel(Model):
    """The state has `coefficients`, the effects' `precisions`, `fields` and their `kappas`.

    Attributes
    ----------
    adapt_steps
        The coefficients' proposal adapts for so many steps, which must be within the warm-up.
    """

    batches: Sequence[Batch]
    effects: Sequence[Effect]
    fields: Sequence[SpatialEffect]
    adapt_steps: int
    family: Family = BINOMIAL

    @cached_property
    def parts(self) -> dict[str, tuple[Effect, slice]]:
        """Each effect, the fields' levels among them, with its place in the coefficients."""
        effects = [*(field.level for field in self.fields), *self.effects]
        ends = pairwise(np.cumsum([0, *(effect.size for effect in effects)]).tolist())
        return {e.name: (e, slice(*span)) for e, span in zip(effects, ends, strict=True)}

    @property
    def size(self) -> int:
        return sum(effect.size for effect, _ in self.parts.values())

    @property
    def recording(self) -> Recording:
        traces = {
            name: Quantity({f"{name}_coefficient": effect.size} if effect.size > 1 else {})
            for name, (effect, _) in self.parts.items()
        }
        traces |= {f"kappa_{t.name}": Quantity({}) for t in self._learned}
        maps = {
            field.name: Quantity({"field": 1, "site": field.space.size}, spread=True)
            for field in self.fields
        }
        return Recording(traces, maps, exchangeable=False)

    def init(self, rng: np.random.Generator, team: Team) -> State:
        """Climb to the mode, from precisions that differ between chains."""
        priors = [term.prior for term in self._learned if term.prior]
        precisions = np.array([rng.gamma(p.shape + 2, 1 / p.rate) for p in priors])
        # From a vague prior's far end, a field would take long to come to life.
        vague = [len(self._penalised) + i for i, field in enumerate(self.fields) if field.vague]
        precisions[vague] = rng.lognormal(1, 0.5, len(vague))
        state: State = {
            "coefficients": np.zeros(self.size),
            "precisions": precisions[: len(self._penalised)],
            "kappas": precisions[len(self._penalised) :],
            "fields": np.zeros((len(self.fields), self.fields[0].space.size if self.fields else 1)),
            "steps": np.array(0),
            "stride": np.array(1.0),
        }
        for step in range(_NEWTON_STEPS):
            if step >= _WITHOUT_FIELDS:
                self._update_fields(state, rng, team, climb=True)
                self._update_precisions(state, rng)
            if self._newton_step(state, team) < _SETTLED and not self.fields:
                break
        return state

    def mode(self, team: Team) -> State:
        """That of the coefficients of a model without fields, at the precisions' prior means."""
        precisions = [e.prior.shape / e.prior.rate for e in self._penalised if e.prior]
        state: State = {
            "coefficients": np.zeros(self.size),
            "precisions": np.array(precisions),
            "fields": np.zeros((0, 1)),
        }
        for _ in range(_NEWTON_STEPS):
            if self._newton_step(state, team) < _SETTLED:
                break
        return state

    def expansion(self, state: State, team: Team) -> tuple[Array, Array]:
        """The log likelihood's gradient in the coefficients, and its curvature."""
        pull = self.prior_precision(state) * state["coefficients"]
        gradient = self._log_posterior(state["coefficients"], state, team)[1] + pull
        return gradient, self._information(state, team)

    def step(
        self, state: State, rng: np.random.Generator, team: Team, maps: Mapping[str, Floats]
    ) -> Draw:
        # A field's level also moves with its field.
        if self.effects:
            acceptance = self._update_coefficients(state, rng, team)
            if state["steps"] < self.adapt_steps:
                self._adapt(state, acceptance, team)
        self._update_precisions(state, rng)
        self._update_fields(state, rng, team)
        for field, values in zip(self.fields, state["fields"], strict=True):
            if maps:
                maps[field.name][0] = values
        terms = zip(self._learned, (*state["precisions"], *state["kappas"]), strict=True)
        return Draw(
            {name: state["coefficients"][part] for name, (_, part) in self.parts.items()}
            | {f"kappa_{term.name}": kappa for term, kappa in terms}
        )

    @property
    def _penalised(self) -> list[Effect]:
        return [effect for effect in self.effects if effect.prior]

    @property
    def _learned(self) -> list[Effect | SpatialEffect]:
        """The terms that have a precision of their own."""
        return [*self._penalised, *self.fields]

    def prior_precision(self, state: State) -> Array:
        learned = dict(zip(self._penalised, state["precisions"], strict=True))
        return np.concatenate(
            [
                np.where(np.arange(e.size) < e.free, e.free_sd**-2, learned.get(e, 0))
                for e, _ in self.parts.values()
            ]
        )

    def _predictors(self, coefficients: Array, state: State) -> "_Predictors":
        tables = {name: e.basis @ coefficients[part] for name, (e, part) in self.parts.items()}
        return _Predictors(tables, self.fields, state["fields"].astype(np.float32))

    def _log_posterior(self, coefficients: Array, state: State, team: Team) -> tuple[float, Array]:
        """As a function of the coefficients, with its gradient."""
        predictor = self._predictors(coefficients, state)

        def of_batch(batch: Batch) -> Array:
            residuals, terms = predictor(batch), np.zeros(self.size + 1)
            terms[-1], total = self.family.to_residuals(residuals, batch.response), None
            for name, codes in sorted(batch.codes.items(), key=lambda c: isinstance(c[1], int)):
                effect, part = self.parts[name]
                if isinstance(codes, int):
                    total = residuals.sum(dtype=float) if total is None else total
                    terms[part] = total * effect.basis[codes]
                else:
                    sums = sum_by_level(residuals, codes)
                    terms[part], total = sums[: len(effect.basis)] @ effect.basis, sums.sum()
            return terms

        terms = np.sum(team.map(of_batch, self.batches), axis=0)
        pull = self.prior_precision(state) * coefficients
        return terms[-1] - pull @ coefficients / 2, terms[:-1] - pull

    def _information(self, state: State, team: Team) -> Array:
        """The likelihood's curvature in the coefficients, X' W X."""
        predictor = self._predictors(state["coefficients"], state)

        def of_batch(batch: Batch) -> Array:
            weights = self.family.variance(self.family.mean(predictor(batch)))
            information = np.zeros((self.size, self.size))
            used = np.r_[tuple(self.parts[name][1] for name in batch.codes)]
            for rows, design in self._designs(batch):
                design *= np.sqrt(weights[rows])[:, None]
                information[np.ix_(used, used)] += design.T @ design
            return information

        return np.asarray(np.sum(team.map(of_batch, self.batches), axis=0))

    def _designs(self, batch: Batch) -> Iterator[tuple[slice, Array]]:
        for first in range(0, len(batch), _DESIGN_ROWS):
            part = batch.rows(rows := slice(first, first + _DESIGN_ROWS))
            columns = [
                self.parts[name][0].basis.take(np.broadcast_to(codes, len(part)), axis=0)
                for name, codes in part.codes.items()
            ]
            yield rows, np.hstack(columns)

    def _curvature_root(self, state: State) -> Array:
        curvature = state["information"] + np.diag(self.prior_precision(state))
        return np.asarray(linalg.cholesky(curvature, check_finite=False))

    def _newton_step(self, state: State, team: Team) -> float:
        """Returns about twice the gain in the log posterior."""
        state["information"] = self._information(state, team)
        here, gradient = self._log_posterior(state["coefficients"], state, team)
        step = linalg.cho_solve((self._curvature_root(state), False), gradient)
        while (
            step @ gradient > 1
            and self._log_posterior(state["coefficients"] + step, state, team)[0] < here
        ):
            step /= 2
        state["coefficients"] += step
        return float(step @ gradient)

    def _update_coefficients(self, state: State, rng: np.random.Generator, team: Team) -> float:
        """Go the share `stride` of a Newton step, with the noise that keeps a Gaussian exact.

        Returns the probability of acceptance.
        """
        root, stride = self._curvature_root(state), float(state["stride"])
        spread = np.sqrt(stride * (2 - stride))

        def drift(coefficients: Array) -> tuple[float, Array]:
            value, gradient = self._log_posterior(coefficients, state, team)
            return value, stride * linalg.solve_triangular(root, gradient, trans="T")

        noise = rng.standard_normal(self.size)
        here, forth = drift(state["coefficients"])
        move = forth + spread * noise
        proposal = state["coefficients"] + linalg.solve_triangular(root, move)
        there, back = drift(proposal)
        return_noise = (move + back) / spread
        gain = there - here + (noise @ noise - return_noise @ return_noise) / 2
        if gain > -rng.exponential():
            state["coefficients"] = proposal
        return float(np.exp(min(gain, 0)))

    def _adapt(self, state: State, acceptance: float, team: Team) -> None:
        state["steps"] = state["steps"] + 1
        change = np.exp((acceptance - _TARGET_ACCEPTANCE) * 2 / np.sqrt(state["steps"] + 3))
        state["stride"] = np.minimum(state["stride"] * change, 1)
        if state["steps"] % _RENEWAL == 0:
            state["information"] = (state["information"] + self._information(state, team)) / 2

    def _update_precisions(self, state: State, rng: np.random.Generator) -> None:
        for index, effect in enumerate(self._penalised):
            assert effect.prior
            shrunk = state["coefficients"][self.parts[effect.name][1]][effect.free :]
            state["precisions"][index] = effect.prior.draw(len(shrunk), np.sum(shrunk**2), rng)

    def _update_fields(
        self, state: State, rng: np.random.Generator, team: Team, climb: bool = False
    ) -> None:
        # The fields' levels are the first coefficients.
        levels, kappas = state["coefficients"], state["kappas"]
        for i, field in enumerate(self.fields):
            cost = self._draw_cost(field, state, rng, team)
            levels[i], kappas[i] = field.update(
                state["fields"][i], levels[i], kappas[i], cost, rng, climb=climb
            )

    def _draw_cost(
        self, field: SpatialEffect, state: State, rng: np.random.Generator, team: Team
    ) -> Cost:
        predictor, size = self._predictors(state["coefficients"], state), field.space.size
        values, groups = np.unique(field.covariate, return_inverse=True)
        slopes, shares = few_slopes(np.outer(values, self.family.signs))
        # What each of the two sums of a covariate's value adds to each rate, and to the pull.
        shares = np.concatenate([shares, [np.outer(values, self.family.pulls)]])
        keys = rng.integers(2**64, size=len(self.batches), dtype=np.uint64)
        totals = np.zeros((len(shares), size))

        def add(start: int) -> None:
            span = np.array([start, min(start + _COST_SITES, size)], np.uint32)
            for low in range(0, len(values), _COST_VALUES):
                own = shares[:, low : low + _COST_VALUES]
                sums = np.zeros((*own.shape[1:], span[1] - span[0]))
                for batch, key in zip(self.batches, keys, strict=True):
                    if 0 <= (group := groups[batch.codes[field.name]] - low) < _COST_VALUES:
                        first, last = np.searchsorted(batch.sites, span)
                        part = batch.rows(slice(first, last))
                        self.family.add_sums(
                            predictor(part),
                            part.response,
                            part.sites - span[0],
                            key,
                            first,
                            sums[group],
                        )
                totals[:, slice(*span)] += np.tensordot(own, sums)

        team.map(add, range(0, size, _COST_SITES))
        return Cost(slopes, totals[:-1], np.zeros(size), totals[-1])

    def fitted(self, state: State) -> Floats:
        """The mean response at each site, over batches that each hold every site once."""
        predictor = self._predictors(state["coefficients"], state)
        total = sum(self.family.mean(predictor(batch)) for batch in self.batches)
        return np.asarray(total / len(self.batches))


@dataclass(frozen=True, eq=False)
class _Predictors:
    """The predictor of any batch, under one value of the parameters."""

    tables: Mapping[str, Array]
    fields: Sequence[SpatialEffect]
    values: Floats

    def __call__(self, batch: Batch) -> Floats:
        multipliers = [float(field.covariate[batch.codes[field.name]]) for field in self.fields]
        return batch.predictor(self.tables, list(zip(multipliers, self.values, strict=True)))
