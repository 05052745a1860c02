"""The number of clusters, and a good fit for the chains to start from, by splits and merges."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.mcmc.model import State
from gmrfseg.inference.mcmc.selection import Candidate, criterion, descend
from gmrfseg.inference.potts.tiles import LabelField
from gmrfseg.machine.kernels import Array
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.kinetic.kinetics.updates import climb
from gmrfseg.pipelines.kinetic.model import KineticMixture

#: The search runs on a lattice thinned to at most this many sites.
_SITES = 40_000

#: After each change the chain settles for so many steps, and is then scored over so many.
_SETTLING, _SCORING = 14, 6

#: The search ends when this many splits and merges in a row have failed.
_SPLITS, _MERGES = 3, 2

#: Two classes are twins if the chi-squared between their curves is less than this.
_TWINS = 40.0

#: Splits look at this many principal components of the curves.
_COMPONENTS = 8

#: Two tissues have local optima: a new cluster climbs from this many draws of the prior, too.
_RESTARTS = 3

Labels = NDArray[np.uint8]


def search(
    model: KineticMixture,
    classes: int | None,
    most: int,
    noise: Array,
    rng: np.random.Generator,
    team: Team,
) -> tuple[KineticMixture, dict[int, float]]:
    """The model with its `classes` and its `start`, and the criterion for each number tried.

    With no `classes`, it tries at `most` so many. `noise` is a first guess of each frame's SD.
    """
    whole = model.activity
    lattice, sites = whole.lattice.thinned(_SITES)
    thinned = replace(whole, lattice=lattice, values=whole.values.take(sites, axis=1))
    moves = _Moves(replace(model, activity=thinned), most, noise, rng, team)
    best, seen = moves.first(), dict[int, float]()
    if classes is None:
        best, seen = descend(best, moves.changes)
    while classes and best.classes < classes:
        best = next(moves.splits(best))
    model, state = replace(model, classes=best.classes), best.fit
    if lattice is not whole.lattice:
        field = model.sweep.field(np.zeros(whole.lattice.size, np.uint8))
        model.sweep(field, 0.0, model.likelihood(state), rng, team)
        state |= field._asdict()
    model.settle(state, 3 * _SETTLING, rng, team)
    return replace(model, start=state), seen


class _Moves:
    def __init__(
        self, model: KineticMixture, most: int, noise: Array, rng: np.random.Generator, team: Team
    ) -> None:
        self._model, self._noise, self._rng, self._team = model, noise, rng, team
        self._most = most
        whitened = model.activity.by_site / noise
        _, directions = np.linalg.eigh(whitened.T @ whitened)
        self._scores = whitened @ directions[:, -_COMPONENTS:]
        lattice = model.activity.lattice
        index = lattice.box_of(np.arange(1, lattice.size + 1)).reshape(-1) - 1
        offsets = np.concatenate([[0], lattice.offsets, -lattice.offsets])
        self._around = index[lattice.positions + offsets[:, None]]

    def first(self) -> Candidate[State]:
        """One cluster, beside the noise class."""
        model = self._model
        state = {
            "variances": np.array(
                [self._noise**2, self._noise**2 + model.activity.values.var(axis=1)]
            ),
            "curves": np.zeros((1, len(self._noise))),
            "coupling": model.estimator.start(self._rng),
        }
        labels = np.ones(model.activity.lattice.size, np.uint8)
        return self._tried(state, labels, model.compartments.prior[:1], fresh=[1])

    def changes(self, current: Candidate[State]) -> Iterator[Candidate[State]]:
        if current.classes < self._most:
            yield from map(self._without_twins, islice(self.splits(current), _SPLITS))
        if current.classes > 2:
            yield from islice(self._merges(current), _MERGES)

    def splits(self, current: Candidate[State]) -> Iterator[Candidate[State]]:
        """Each class cut in two, starting with that whose neighbourhoods differ the most."""
        state, new = current.fit, current.classes
        labels = state["labels"]
        alike = (self._around >= 0) & (labels[self._around] == labels)
        smooth = sum(
            self._scores[sites] * like[:, None]
            for sites, like in zip(self._around, alike, strict=True)
        )
        smooth = smooth / alike.sum(axis=0)[:, None]
        cuts = [_cut(smooth, np.flatnonzero(labels == k)) for k in range(new)]
        gains = np.array([gain for gain, _ in cuts])
        # Faint tissue in the noise class shows as a mean beyond that class's bounds.
        sums = self._model_of(new).sums(labels, self._team)
        gains[0] += sums.sites[0] * np.sum(
            ((sums.means[0] - state["curves"][0]) / self._noise) ** 2
        )
        for k in np.argsort(-gains, kind="stable").tolist():
            changed = labels.copy()
            changed[cuts[k][1]] = new
            coordinates = state["coordinates"][[*range(new - 1), max(k - 1, 0)]]
            yield self._tried(state, changed, coordinates, fresh=[k, new] if k else [new])

    def _merges(self, current: Candidate[State]) -> Iterator[Candidate[State]]:
        """Each cluster given to another class, starting where that costs the least likelihood."""
        state, labels = current.fit, current.fit["labels"]
        for _, kept, gone in _merge_costs(state):
            changed = np.where(labels == gone, kept, labels)
            changed = (changed - (changed > gone)).astype(np.uint8)
            coordinates = np.delete(state["coordinates"], gone - 1, axis=0)
            yield self._tried(state, changed, coordinates, fresh=[kept] if kept else [])

    def _model_of(self, classes: int) -> KineticMixture:
        return replace(self._model, classes=classes)

    def _without_twins(self, current: Candidate[State]) -> Candidate[State]:
        """Merge clusters whose curves cannot be told apart. The criterion alone would keep them."""
        while current.classes > 2 and _merge_costs(current.fit)[0][0] < _TWINS:
            current = next(self._merges(current))
        return current

    def _tried(
        self, before: State, labels: Labels, coordinates: Array, fresh: list[int]
    ) -> Candidate[State]:
        """Fit the `fresh` clusters to their new sites, let all settle, and score the outcome."""
        model, rng, team = self._model_of(len(coordinates) + 1), self._rng, self._team
        compartments, coordinates = model.compartments, coordinates.copy()
        sums, (centre, spread) = model.sums(labels, team), compartments.prior
        for k in fresh:
            draws = rng.normal(centre, spread / 2, (_RESTARTS, len(centre)))
            target = model.target(before, sums, k)
            climbs = [
                climb(s, compartments.equations, target, 40) for s in (coordinates[k - 1], *draws)
            ]
            coordinates[k - 1] = max(climbs, key=lambda outcome: outcome[0])[1]
        state = before | model.sweep.field(labels)._asdict()
        state["steps"] = np.array(0)
        state["coordinates"], state["strides"] = coordinates, np.ones(len(coordinates))
        state["curves"] = np.vstack([before["curves"][0], compartments.curves(coordinates)])
        model.settle(state, _SETTLING, rng, team)
        fits = []
        for _ in range(_SCORING):
            model.step(state, rng, team, {})
            field, beta = LabelField(state["labels"], state["box"]), state["coupling"][0]
            fits.append(model.sweep.log_pseudolikelihood(field, beta, model.likelihood(state)))
        return Candidate(
            model.classes, criterion(fmean(fits), coordinates.size, len(labels)), state
        )


def _merge_costs(state: State) -> list[tuple[float, int, int]]:
    """Each pair of classes with the chi-squared between their curves, from the least."""
    curves = state["curves"]
    sites = np.bincount(state["labels"], minlength=len(curves))
    weights = np.outer(sites, sites) / np.maximum(sites[:, None] + sites, 1)
    # The noise class's curve cannot move to meet another.
    weights[0] = sites
    costs = weights * ((curves[:, None] - curves) ** 2 / state["variances"][1]).sum(axis=2)
    # An emptied noise class has a curve at random, but can always take a cluster of no activity.
    costs[0] = np.minimum(costs[0], sites * (curves**2 / state["variances"][1]).sum(axis=1))
    return sorted((float(costs[a, b]), a, b) for a, b in combinations(range(len(sites)), 2))


def _cut(scores: Array, sites: NDArray[np.intp]) -> tuple[float, NDArray[np.intp]]:
    """The best cut across the sites' main axis: its gain over noise, and its more active side."""
    if len(sites) < 2:
        return -1.0, sites[:0]
    mean = scores[sites].mean(axis=0)
    centred = scores[sites] - mean
    spreads, axes = np.linalg.eigh(centred.T @ centred)
    along = centred @ axes[:, -1] * (1 if mean @ axes[:, -1] >= 0 else -1)
    order, below = np.argsort(along, kind="stable"), np.arange(1, len(sites))
    between = np.cumsum(along[order])[:-1] ** 2 / (below * below[::-1])
    return float(spreads[-1] - np.median(spreads)), sites[order[between.argmax() + 1 :]]
