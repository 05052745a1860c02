"""Which structure gets a voxel that looks like one tissue, where the network expects another.

A voxel half of ventricle and half of white matter looks grey, and so does the claustrum. Neither
belongs to the nearest nucleus. So the likeliest structure of each other tissue is a *rival* for it.
"""

from dataclasses import replace

import numpy as np

from gmrfseg.anatomy.atlases.atlas import Atlas
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.atlases.lookup import Parts
from gmrfseg.anatomy.network.layout import on_the_left
from gmrfseg.machine.kernels import Floats, in_place

_NUCLEI, _CORTEX, _VENTRICLES, _WHITE = (11, 12, 17, 18, 26), (3, 8), (4, 5, 14, 15), (2, 7, 16, 28)

#: The thalamus and the pallidum look almost white.
_PALE = (10, 13)

#: Structures by their numbers on the left, their rivals, and the factor on a rival's probability.
#: They were chosen on expert-labelled training scans.
_RIVALS = [
    (_NUCLEI, _WHITE, 1.6),
    (_WHITE, _NUCLEI, 0.5),
    (_PALE, _WHITE, 0.9),
    (_WHITE, _PALE, 1.2),
    (_NUCLEI + _PALE, _VENTRICLES, 0.7),
    (_CORTEX, _WHITE, 0.003),
    (_CORTEX, _VENTRICLES, 0.1),
]

#: In a FLAIR the network takes a bright lining for part of the nucleus beside it. These factors on
#: the odds were chosen on the T1s and FLAIRs from Tabriz.
_ODDS_IN_A_FLAIR = {_NUCLEI: 0.85, (10,): 0.5}


def with_rivals(atlas: Atlas, expected: Expectation, contrast: str | None) -> Expectation:
    """In each tissue's pair, the second part gives way to a stronger rival."""
    lefts = [on_the_left(label) for label in atlas.label_of]
    factors = np.zeros((len(lefts), len(lefts)), np.float32)
    for own, rivals, factor in _RIVALS:
        factors[np.ix_(np.isin(lefts, own), np.isin(lefts, rivals))] = factor
    for own, odds in _ODDS_IN_A_FLAIR.items() if contrast == "flair" else ():
        factors[np.isin(lefts, own)] /= odds
        factors[:, np.isin(lefts, own)] *= odds
    pairs, shares = expected.pairs.copy(), expected.shares.copy()
    _compete(expected.tissues, expected.shares, factors, pairs, shares)
    return replace(expected, pairs=pairs, shares=shares)


@in_place
def _compete(
    tissues: Floats, before: Floats, factors: Floats, pairs: Parts, shares: Floats
) -> None:
    for i in range(tissues.shape[1]):
        for k in range(3):
            first = tissues[k, i] * before[k, i]
            second = tissues[k, i] - first
            for other in range(3):
                rival = pairs[other, 0, i]
                chance = factors[pairs[k, 0, i], rival] * tissues[other, i] * before[other, i]
                if other != k and chance > second:
                    second, pairs[k, 1, i], shares[k, i] = chance, rival, first / (first + chance)
