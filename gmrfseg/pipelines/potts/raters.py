"""Where a learned atlas's raters would put the borders between tissues.

Raters follow a protocol, not the physical fractions: many draw the cortex generously. A small
neural network predicts their label at each voxel from the model's result there and nearby, and from
the atlas. It sees no intensity, so it serves any contrast. It is trained to give true
probabilities.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from gmrfseg.anatomy.atlases.atlas import Atlas
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.inference.lattice import bounding_box, scatter
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import chunks
from gmrfseg.runs.posterior import Study

#: The SDs, in a human's mm, over which the network also sees the tissue fractions.
_BLURS = (1.0, 2.5)

_HIDDEN, _EPOCHS = 32, 12


def rater_constants(atlas: Atlas, expected: Expectation) -> dict[str, NDArray[Any]]:
    """What ``posterior.h5`` keeps of the atlas, for `Views` and `predict`."""
    likeliest = np.take_along_axis(expected.pairs[:, 0], expected.tissues.argmax(axis=0)[None], 0)[
        0
    ]
    return {f"raters_{name}": values for name, values in atlas.raters.items()} | {
        "atlas_tissues": np.rint(255 * np.minimum(expected.tissues, 1)).astype(np.uint8),
        "atlas_part": likeliest,
        "atlas_unit": np.array(atlas.unit),
    }


class Views(NamedTuple):
    """What the network sees: `features` (features, sites), and the atlas's likeliest `parts`."""

    features: Floats
    parts: NDArray[np.uint16]

    @classmethod
    def of(cls, study: Study, probabilities: Floats, fractions: Floats) -> Self:
        """Both maps are of CSF, GM and WM, (3, sites)."""
        shape = study.grid.shape
        inside = scatter(np.ones(len(study.voxels), bool), study.voxels, shape)
        box = bounding_box(np.asarray(inside, bool))
        indices = np.unravel_index(study.voxels, shape, order="F")
        places = tuple(index - part.start for index, part in zip(indices, box, strict=True))
        chances = study.constants["atlas_tissues"] / np.float32(255)
        features = [
            *probabilities[1:],
            *fractions[1:],
            *chances,
            *(np.log(chances + np.float32(0.01)) / 4),
        ]
        for fraction in fractions:
            image = np.asarray(scatter(fraction, study.voxels, shape)[box], np.float32)
            for blur in _BLURS:
                sds = blur * study.constants["atlas_unit"] / study.grid.spacing
                features.append(
                    ndimage.gaussian_filter(image, sds, mode="constant", truncate=2.5)[places]
                )
        return cls(2 * np.array(features, np.float32) - 1, study.constants["atlas_part"])


def predict(constants: Mapping[str, NDArray[Any]], views: Views) -> Floats:
    """The probability that the raters would choose CSF, GM and WM, (3, sites)."""
    chances = np.empty((3, len(views.parts)), np.float32)
    for some in chunks(len(views.parts)):
        hidden = (
            views.features[:, some].T @ constants["raters_features"]
            + constants["raters_parts"][views.parts[some]]
        )
        scores = np.maximum(hidden, 0) @ constants["raters_hidden"] + constants["raters_constant"]
        chances[:, some] = special.softmax(scores.T, axis=0)
    return chances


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
