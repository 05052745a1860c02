"""From labelled scans to an atlas: pool their labels, and then learn the raters' borders."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.atlases.atlas import Atlas, Structure, built_in_atlas, write_atlas
from gmrfseg.base.errors import naming
from gmrfseg.base.progress import OnProgress
from gmrfseg.inference.mcmc.driver import sample
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.io.grid import transformed
from gmrfseg.io.read import read_scan
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.potts.build import build
from gmrfseg.pipelines.potts.learning.labelled import LabelledScan
from gmrfseg.pipelines.potts.learning.pooling import LabelledBrain, Pool
from gmrfseg.pipelines.potts.options import PottsOptions
from gmrfseg.pipelines.potts.outputs import PottsOutputs
from gmrfseg.pipelines.potts.raters import Views, fit_network
from gmrfseg.runs.posterior import Posterior
from gmrfseg.runs.request import Request

#: The scans are placed in the first space, and then so many times in the atlas that they make.
_ROUNDS = 1

#: The borders are learned on at most so many scans, in so many folds, and on so many voxels in all.
_CHECKED, _FOLDS, _VOXELS = 8, 4, 500_000

#: Short chains serve, since the network sees only the maps' means.
_SAMPLING = Sampling(chains=2, warmup=20, draws=45)


def learn_atlas(
    scans: Sequence[LabelledScan], structures: Sequence[Structure], team: Team, progress: OnProgress
) -> Atlas:
    brains = []
    for done, scan in enumerate(scans):
        progress("measuring scans", done, len(scans))
        with naming(scan.place):
            brains.append(LabelledBrain.of(scan, structures, team))
    if all(brain.human for brain in brains):
        atlas = built_in_atlas()
    else:
        atlas = Pool.of_one(brains[0], structures).atlas()
    for turn in range(_ROUNDS + 1):
        pool = Pool(structures, atlas.affine, [])
        for done, brain in enumerate(brains):
            progress("aligning scans", turn * len(scans) + done, (_ROUNDS + 1) * len(scans))
            pool.codes.append(brain.in_the_space_of(atlas, team))
        atlas = pool.atlas()
    views, tissues = _held_out_views(brains, pool, team, progress)
    return replace(atlas, raters=fit_network(views, tissues, len(atlas.label_of)))


def _held_out_views(
    brains: Sequence[LabelledBrain], pool: Pool, team: Team, progress: OnProgress
) -> tuple[Views, NDArray[np.uint8]]:
    """Some voxels of some scans, each segmented under an atlas that was pooled without it."""
    checked = np.unique(np.linspace(0, len(brains) - 1, _CHECKED).round().astype(int)).tolist()
    rng, samples = np.random.default_rng(0), list[tuple[Floats, NDArray[Any], NDArray[Any]]]()
    with TemporaryDirectory() as folder:
        for fold in filter(None, (checked[first::_FOLDS] for first in range(_FOLDS))):
            path = Path(folder, "fold.h5")
            write_atlas(path, pool.atlas(without=fold if len(brains) > 1 else ()))
            for number in fold:
                progress("segmenting scans", len(samples), len(checked))
                with naming(brains[number].scan.place):
                    views, codes = _segment(brains[number], path, team)
                some = rng.permutation(np.flatnonzero(codes))[: _VOXELS // len(checked)]
                samples.append((views.features[:, some], views.parts[some], (codes[some] - 1) % 3))
    features, parts, tissues = (
        np.concatenate(each, axis=-1) for each in zip(*samples, strict=True)
    )
    return Views(features, parts), tissues.astype(np.uint8)


def _segment(brain: LabelledBrain, atlas: Path, team: Team) -> tuple[Views, NDArray[np.uint16]]:
    """What the network sees of a scan, and its raters' codes, at each site."""
    scan = brain.scan
    options = PottsOptions(atlas=atlas, mask=scan.mask, resample=scan.resample)
    model, record = build(Request(read_scan(scan.image), _SAMPLING, team.size), options)
    posterior = Posterior(
        record, model.recording, sample(model, _SAMPLING, team.size), complete=True
    )
    voxels = np.array(np.unravel_index(record.voxels, record.grid.shape, order="F"))
    labels = Volume(brain.codes, brain.affine)
    codes = np.asarray(
        labels.at(transformed(record.grid.affine_mm, voxels), order=0, extend=False), np.uint16
    )
    return PottsOutputs(posterior).views(), codes
