"""Prediction: each step applies one posterior draw of the classifier to the scan.

The scan's own intercepts are unknown, and are drawn as those of the training scans vary. That, far
more than the effects' own uncertainty, sets the width of the lesion load's interval.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gmrfseg.inference.mcmc.model import Draw, Model, Quantity, Recording, State
from gmrfseg.inference.star.effects import Codes
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.lesion.candidates import Candidates
from gmrfseg.pipelines.lesion.classifier import Classifier, Regression, SecondStage
from gmrfseg.pipelines.lesion.features import Features
from gmrfseg.pipelines.lesion.lesions import Lesions

#: A site whose log odds lie below this at the posterior mean gets a probability of zero.
_NEGLIGIBLE = -9.0

#: What training's prior on the SD of the scans' intercepts is worth, in patients.
_PRIOR_DEGREES = 4

#: Steps of the golden ratio spread the scan's intercept evenly over its distribution.
_GOLDEN = (np.sqrt(5) - 1) / 2


class _Drawn(NamedTuple):
    """One draw's probability and lesion at each row, and its load in voxels."""

    probability: Floats
    labels: NDArray[np.int32]
    load: float


@dataclass(frozen=True, eq=False)
class Prediction(Model, ABC):
    """The state is the `quantile` of the scan's intercept.

    Attributes
    ----------
    size
        The number of sites in all.
    few_patients
        Whether the scan's intercept allows for a training set that was mostly copies.
    """

    classifier: Classifier
    features: Features
    size: int
    threshold: float
    few_patients: bool

    @property
    @abstractmethod
    def rows(self) -> NDArray[np.intp]:
        """Those of the features that have any real chance of a lesion."""

    @abstractmethod
    def _draw(self, quantile: float, rng: np.random.Generator) -> _Drawn: ...

    @cached_property
    def sites(self) -> NDArray[np.intp]:
        return self.features.sites[self.rows]

    @cached_property
    def lesions(self) -> Lesions:
        return Lesions.among(self.features.voxels[self.rows], self.features.grid)

    @property
    def recording(self) -> Recording:
        traces = {"volume_ml": Quantity({"class": 1}), "lesion_count": Quantity({})}
        maps = {"probability": Quantity({"class": 1, "site": self.size}, spread=True)}
        return Recording(traces, maps, exchangeable=False)

    def init(self, rng: np.random.Generator, team: Team) -> State:
        return {"quantile": np.array(rng.random())}

    def step(
        self, state: State, rng: np.random.Generator, team: Team, maps: Mapping[str, Floats]
    ) -> Draw:
        state["quantile"] = (state["quantile"] + _GOLDEN) % 1
        probability, labels, load = self._draw(float(state["quantile"]), rng)
        if maps:
            maps["probability"].fill(0)
            maps["probability"][0, self.sites] = probability
        volume = np.array(load * self.lesions.voxel_ml)
        return Draw({"volume_ml": volume, "lesion_count": labels.max(initial=0)})

    def _log_odds(
        self, regression: Regression, codes: Mapping[str, Codes], draw: int, quantile: float
    ) -> Floats:
        own = regression.scan_sd[draw] * self._deviation(quantile)
        return np.asarray(regression.log_odds(codes, draw) + np.float32(own))

    def _deviation(self, quantile: float) -> float:
        """A new scan's intercept, in SDs of the training scans'.

        Training takes each copy of a scan for a patient of its own, and so is too sure of their
        mean and SD. Student's t, for the true number of patients, makes up for that.
        """
        if not self.few_patients:
            return float(special.ndtri(quantile))
        patients = self.classifier.patients
        degrees = patients - 1 + _PRIOR_DEGREES
        return float(special.stdtrit(degrees, quantile) * np.sqrt(1 + 1 / patients))


class ByVoxel(Prediction):
    """That of a model without a second stage."""

    @cached_property
    def rows(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.classifier.log_odds(self.features) > _NEGLIGIBLE)

    @cached_property
    def _codes(self) -> dict[str, Codes]:
        return {name: codes[self.rows] for name, codes in self.features.codes.items()}

    @cached_property
    def _field(self) -> tuple[Floats, Floats, NDArray[np.intp]]:
        """The spatial effect's mean and SD at the rows, and their cells."""
        positions = self.features.positions[:, self.rows]
        mean, sd = self.classifier.spatial_mean, self.classifier.spatial_sd
        return mean.at(positions), sd.at(positions), mean.nearest(positions)

    def _draw(self, quantile: float, rng: np.random.Generator) -> _Drawn:
        voxels, (mean, sd, cells) = self.classifier.voxels, self._field
        draw = int(rng.integers(len(voxels.intercept)))
        noise = rng.standard_normal(self.classifier.spatial_mean.data.size, np.float32)
        log_odds = self._log_odds(voxels, self._codes, draw, quantile) + mean + sd * noise[cells]
        probability = special.expit(log_odds)
        labels = self.lesions.label(probability > self.threshold)
        return _Drawn(probability, labels, float(np.count_nonzero(labels)))


class ByObject(Prediction):
    """A voxel is lesion if its candidate is one, and it lies within the outline.

    Each draw decides for each candidate as a whole, which gives the count its interval. The load
    is that of the candidates that are more likely lesions than not, so that many faint ones add up
    to none. It sums their voxels' probabilities: counting all above the threshold overstates it.
    """

    @property
    def _second(self) -> SecondStage:
        assert self.classifier.second
        return self.classifier.second

    @cached_property
    def _candidates(self) -> Candidates:
        return Candidates.find(self.features, self.classifier.log_odds(self.features))

    @property
    def rows(self) -> NDArray[np.intp]:
        return self._candidates.rows

    def _draw(self, quantile: float, rng: np.random.Generator) -> _Drawn:
        candidates = self._candidates

        def chances(regression: Regression, codes: Mapping[str, Codes], quantile: float) -> Floats:
            draw = int(rng.integers(len(regression.intercept)))
            return np.asarray(special.expit(self._log_odds(regression, codes, draw, quantile)))

        within = chances(self._second.outline, candidates.outline, quantile)
        real = chances(self._second.objects, candidates.objects, rng.uniform(1e-4, 1 - 1e-4))
        chosen = (rng.random(candidates.count) < real)[candidates.owners]
        labels = self.lesions.label(chosen & (within > self.threshold))
        load = within[(real > 0.5)[candidates.owners]].sum(dtype=float)
        return _Drawn(within * real[candidates.owners], labels, load)


def predict(
    classifier: Classifier, features: Features, size: int, threshold: float, few_patients: bool
) -> Prediction:
    kind: type[ByObject | ByVoxel] = ByObject if classifier.second else ByVoxel
    return kind(classifier, features, size, threshold, few_patients)
