"""Prediction: each step applies one posterior draw of the classifier to the scan.

The scan's own intercept is unknown, and is drawn as those of the training scans vary. That, far
more than the effects' own uncertainty, sets the width of the lesion load's interval.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gmrfseg.inference.mcmc.model import Draw, Quantity, Recording, State
from gmrfseg.inference.star.observations import Batch
from gmrfseg.io.grid import Grid
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.lesion.classifier import Classifier
from gmrfseg.pipelines.lesion.features import Features
from gmrfseg.pipelines.lesion.lesions import Lesions
from gmrfseg.pipelines.lesion.placement import Anatomy

#: A site whose log odds lie below this at the posterior mean gets a probability of zero.
_NEGLIGIBLE = -9.0

#: What training's prior on the SD of the scans' intercepts is worth, in patients.
_PRIOR_DEGREES = 4

#: Steps of the golden ratio spread the scan's intercept evenly over its distribution.
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Prediction:
    """The state is the `quantile` of the scan's intercept.

    Attributes
    ----------
    sites
        Those with any real chance of a lesion, of `size` in all.
    batch
        Their features. Its offset is the spatial effect's mean, and its sites that effect's cells.
    spatial_sd
        At those sites.
    few_patients
        Whether the scan's intercept allows for a training set that was mostly copies.
    """

    classifier: Classifier
    size: int
    sites: NDArray[np.intp]
    batch: Batch
    spatial_sd: Floats
    lesions: Lesions
    threshold: float
    few_patients: bool = False

    @classmethod
    def build(
        cls,
        classifier: Classifier,
        features: Features,
        anatomy: Anatomy,
        grid: Grid,
        threshold: float,
    ) -> Self:
        curves, positions = classifier.curves, anatomy.positions[:, features.candidates]
        batch = Batch(
            response=np.zeros(len(features.candidates), np.uint8),
            sites=classifier.spatial_mean.nearest(positions).astype(np.uint32),
            codes={name: c.span.encode(features.values[name]) for name, c in curves.items()},
            offset=classifier.spatial_mean.at(positions),
        )
        means = {name: c.basis @ c.coefficients.mean(axis=0) for name, c in curves.items()}
        kept = np.flatnonzero(batch.predictor(means) + classifier.intercept.mean() > _NEGLIGIBLE)
        sites = features.candidates[kept]
        lesions = Lesions.among(anatomy.lattice.voxels()[sites], grid)
        spatial_sd = classifier.spatial_sd.at(positions[:, kept])
        return cls(
            classifier,
            anatomy.lattice.size,
            sites,
            batch.rows(kept),
            spatial_sd,
            lesions,
            threshold,
        )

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
        classifier = self.classifier
        state["quantile"] = (state["quantile"] + _GOLDEN) % 1
        draw = rng.integers(len(classifier.intercept))
        tables = {name: c.basis @ c.coefficients[draw] for name, c in classifier.curves.items()}
        noise = rng.standard_normal(classifier.spatial_mean.data.size, np.float32)
        eta = self.batch.predictor(tables) + self.spatial_sd * noise[self.batch.sites]
        own = classifier.scan_sd[draw] * self._deviation(float(state["quantile"]))
        probability = special.expit(eta + np.float32(classifier.intercept[draw] + own))
        if maps:
            maps["probability"].fill(0)
            maps["probability"][0, self.sites] = probability
        labels = self.lesions.label(probability > self.threshold)
        volume = np.count_nonzero(labels) * self.lesions.voxel_ml
        return Draw({"volume_ml": np.array(volume), "lesion_count": labels.max(initial=0)})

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
