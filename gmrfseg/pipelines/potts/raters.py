"""Where a learned atlas's raters would put the borders between tissues.

Raters follow a protocol, not the physical fractions: many draw the cortex generously. A small
neural network predicts their label at each voxel from the model's result there and nearby, and from
the atlas. It sees no intensity, so it serves any contrast. It is trained to give true
probabilities.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from gmrfseg.anatomy.priors.source import Parts
from gmrfseg.anatomy.subject import Subject
from gmrfseg.base.findings import warning
from gmrfseg.base.parts import Part
from gmrfseg.inference.lattice import bounding_box, scatter, site_by_site
from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.record import RunRecord

#: The SDs, in a human's mm, over which the network also sees the tissue fractions.
_BLURS = (1.0, 2.5)

_HIDDEN, _EPOCHS = 32, 12


@dataclass(frozen=True, eq=False)
class Raters(Part):
    """The network's weights."""

    raters_features: Floats
    raters_parts: Floats
    raters_hidden: Floats
    raters_constant: Floats

    def predict(self, views: "Views") -> Floats:
        """The probability that the raters would choose CSF, GM and WM, (3, sites)."""

        def chances(features: Floats, parts: NDArray[np.uint16]) -> Floats:
            hidden = features.T @ self.raters_features + self.raters_parts[parts]
            scores = np.maximum(hidden, 0) @ self.raters_hidden + self.raters_constant
            return np.asarray(special.softmax(scores.T, axis=0), np.float32)

        return site_by_site(chances, *views)


@dataclass(frozen=True, eq=False)
class AtlasParts(Part):
    """For `Views`: the atlas's likeliest part at each site, and its `Atlas.unit`."""

    PREFIX = "atlas_"

    part: NDArray[np.uint16]
    unit: float

    @classmethod
    def of(cls, parts: Parts) -> Self:
        tissues = parts.expected.tissues.argmax(axis=0)[None]
        return cls(np.take_along_axis(parts.expected.pairs[:, 0], tissues, 0)[0], parts.atlas.unit)


def raters_of(subject: Subject, parts: Parts, fractions: bool) -> Raters | None:
    raters = Raters.find({f"raters_{name}": each for name, each in parts.atlas.raters.items()})
    if raters and not fractions:
        message = (
            "The atlas learned its raters' borders from tissue fractions, which --no-pv lacks, so "
            "the borders and probabilities are the scan's own."
        )
        subject.journal.add(warning("raters_not_followed", message))
    return raters if fractions else None


class Views(NamedTuple):
    """What the network sees: `features` (features, sites), and the atlas's likeliest `parts`."""

    features: Floats
    parts: NDArray[np.uint16]

    @classmethod
    def of(cls, record: RunRecord, probabilities: Floats, fractions: Floats) -> Self:
        """Both maps are of CSF, GM and WM, (3, sites)."""
        shape, box = record.grid.shape, bounding_box(record.anatomy.mask)
        atlas, structures = AtlasParts.read(record.constants), record.anatomy.structures
        assert structures is not None and structures.tissues is not None  # noqa: PT018
        indices = np.unravel_index(record.voxels, shape, order="F")
        places = tuple(index - part.start for index, part in zip(indices, box, strict=True))
        chances = structures.tissues / np.float32(255)
        features = [
            *probabilities[1:],
            *fractions[1:],
            *chances,
            *(np.log(chances + np.float32(0.01)) / 4),
        ]
        for fraction in fractions:
            image = np.asarray(scatter(fraction, record.voxels, shape)[box], np.float32)
            for blur in _BLURS:
                sds = blur * atlas.unit / record.grid.spacing
                features.append(
                    ndimage.gaussian_filter(image, sds, mode="constant", truncate=2.5)[places]
                )
        return cls(2 * np.array(features, np.float32) - 1, atlas.part)


def fit_network(views: Views, tissues: NDArray[np.uint8], parts: int) -> dict[str, Floats]:
    """The arrays of `Atlas.raters`, from voxels whose `tissues` the raters chose."""
    from scipy import sparse
    from sklearn.neural_network import MLPClassifier  # It is slow to import.

    sites = np.arange(len(tissues))
    own = sparse.csr_array(
        (np.ones(len(sites), np.float32), (sites, views.parts)), (len(sites), parts)
    )
    inputs = sparse.csr_matrix(sparse.hstack([sparse.csr_array(views.features.T), own]))
    network = MLPClassifier((_HIDDEN,), alpha=0.01, batch_size=min(256, len(sites)), random_state=0)
    for _ in range(_EPOCHS):
        network.partial_fit(inputs, tissues, classes=range(3))
    (first, second), (offsets, constant) = network.coefs_, network.intercepts_
    count = len(views.features)
    arrays = {
        "features": first[:count],
        "parts": first[count:] + offsets,
        "hidden": second,
        "constant": constant,
    }
    return {name: values.astype(np.float32) for name, values in arrays.items()}
