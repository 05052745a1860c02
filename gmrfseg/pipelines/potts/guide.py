"""Structures as the potts model's guide: a prior for each voxel, and each structure's intensity."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.atlases.atlas import CSF, GM, WM
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.atlases.intensities import PartIntensities
from gmrfseg.anatomy.priors.source import Parts
from gmrfseg.anatomy.subject import Subject
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mixture.outliers import CERTAIN, suspicion
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.potts.options import PottsOptions
from gmrfseg.pipelines.potts.outliers import beyond_the_tissues, favour_csf
from gmrfseg.pipelines.potts.quality import expected_kinds
from gmrfseg.pipelines.potts.raters import AtlasParts, Raters, raters_of

#: The log prior counts by the first weight where grey and white matter differ as in the cortex,
#: and by the second from half that contrast down. In the cortex no warp is as exact as the scan's
#: own data.
_WEAK, _STRONG = 0.15, 1.7

#: This much is added to each tissue's probability, so that the data can overrule the atlas.
_FLOOR = 0.005


class Guide(NamedTuple):
    """What the model gets, with CSF, GM and WM in that order.

    Attributes
    ----------
    priors, offsets
        (3, sites), and in the scan's units, (channels, 3, sites).
    suspicion
        Of each site, that it is no tissue; see `mixture.outliers`.
    expected
        See `quality.expected_kinds`.
    warp_sd
        What the uncertainty of their placement does to each structure's volume, as a share of it.
    for_raters
        What a learned atlas needs in order to follow its raters' borders.
    """

    priors: Floats
    offsets: Floats
    suspicion: Floats
    expected: NDArray[np.uint8]
    warp_sd: Array
    for_raters: tuple[Raters | None, AtlasParts | None]


def guide(
    parts: Parts,
    subject: Subject,
    options: PottsOptions,
    lattice: Lattice,
    values: Floats,
    team: Team,
) -> Guide:
    atlas, expected, points = parts.atlas, parts.expected, parts.points
    draws = team.start(parts.volume_draws)
    intensities = parts.measured(values).intensities
    offsets = np.array([_offsets(expected, points, each) for each in intensities])
    beyond = bone = intensities[0].bone(expected, values[0], points)
    for channel, own, its_offsets in zip(values, intensities, offsets, strict=True):
        beyond = beyond | beyond_the_tissues(channel, points, own, its_offsets)
    priors = _priors(expected, offsets[0], intensities[0].levels)
    favour_csf(priors, lattice, beyond)
    suspected = suspicion(lattice, beyond)
    suspected[bone] = CERTAIN
    volumes = draws.result() @ (atlas.row_of[:, None] == np.arange(1, len(atlas.structures) + 1))
    warp_sd = volumes.std(axis=0, ddof=1) / np.maximum(volumes.mean(axis=0), 1e-9)
    for_raters = (
        raters_of(subject, parts, options.pv),
        AtlasParts.of(parts) if options.atlas else None,
    )
    return Guide(priors, offsets, suspected, expected_kinds(expected.tissues), warp_sd, for_raters)


def _offsets(expected: Expectation, points: Floats, intensities: PartIntensities) -> Floats:
    offsets = np.zeros_like(expected.shares)
    for k in (GM, WM):
        first, second = intensities.offsets[expected.pairs[k]]
        offsets[k] = second + expected.shares[k] * (first - second)
    some = np.flatnonzero(offsets.any(axis=0))
    offsets[:, some] *= intensities.bias.gains(points[some])
    return offsets


def _priors(expected: Expectation, offsets: Floats, levels: Array) -> Floats:
    contrast = np.float32(levels[WM] - levels[GM] or 1)
    alike = np.clip(2 * (offsets[GM] - offsets[WM]) / contrast, 0, 1)
    priors = expected.tissues + np.float32(_FLOOR)
    priors[CSF] += np.maximum(1 - expected.tissues.sum(axis=0), 0)
    priors **= np.float32(_WEAK) + np.float32(_STRONG - _WEAK) * alike
    return np.asarray(priors / priors.sum(axis=0))
