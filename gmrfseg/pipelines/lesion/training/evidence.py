"""A cohort as observations: read a subject at a time, and kept as a few bytes for each voxel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from nibabel import orientations

from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.volume import Volume
from gmrfseg.base.errors import naming
from gmrfseg.base.findings import warnings_among
from gmrfseg.base.progress import OnProgress
from gmrfseg.inference.star.observations import Batch
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.read import read_scan
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.lesion.features import SPANS, Features
from gmrfseg.pipelines.lesion.placement import Anatomy, place
from gmrfseg.pipelines.lesion.training.cells import Cells
from gmrfseg.pipelines.lesion.training.cohort import Member, lesion_mask
from gmrfseg.pipelines.lesion.training.scanners import on_another_scanner

#: A scan is thinned at random until it has about this many lesion voxels. Neighbours say much the
#: same, and a heavy load would otherwise drown the small lesions of other subjects.
_LESION_VOXELS = 1500


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one member adds: a batch for its scan and each copy, or one for a lone mask."""

    member: Member
    batches: list[Batch]
    to_scan: Affine
    warnings: list[str]


def gather(
    members: Sequence[Member], cells: Cells, copies: int, seed: int, progress: OnProgress
) -> Iterator[Evidence]:
    """That of each scan and its `copies`, and then that of each mask without a scan."""
    with_flair, scans = [member for member in members if member.row.flair], []
    for index, member in enumerate(with_flair):
        progress("measuring scans", index, len(with_flair))
        scans.append(from_scan(member, cells, copies, np.random.default_rng([seed, index, 1])))
    yield from scans
    yield from (from_mask(member, cells, scans) for member in members if not member.row.flair)


def from_scan(member: Member, cells: Cells, copies: int, rng: np.random.Generator) -> Evidence:
    with naming(member.row.place):
        subject, lesions = member.row.load()
        anatomy = place(subject, Team())
        channels = subject.values(anatomy.lattice)
    truth = anatomy.lattice.gather(lesions)
    axial = int(np.argmax(orientations.io_orientation(subject.scan.grid.affine)[:, 0]))
    batches = [_batch(channels, truth, anatomy, cells, rng)]
    for _ in range(copies):
        flair = on_another_scanner(channels[0], anatomy, axial, rng)
        batches.append(_batch(np.vstack([flair, channels[1:]]), truth, anatomy, cells, rng))
    warnings = [f"{member.row.place}: {text}" for text in warnings_among(subject.findings)]
    return Evidence(member, batches, anatomy.to_scan, warnings)


def from_mask(member: Member, cells: Cells, scans: Sequence[Evidence]) -> Evidence:
    """The mask at each cell's centre, placed by the mean registration of the scans on its grid."""
    alike = [scan.to_scan for scan in scans if scan.member.grid.same_as(member.grid)]
    to_scan, image = np.mean(alike, axis=0), read_scan(member.row.lesion)
    mask = Volume(lesion_mask(image).astype(np.float32), image.grid.affine_mm)
    response = mask.data.take(mask.nearest(transformed(to_scan, cells.centres)))
    sites = cells.sites_at(cells.centres)
    order = np.argsort(sites, kind="stable")
    return Evidence(
        member, [Batch(response[order].astype(np.uint8), sites[order], {})], to_scan, []
    )


def _batch(
    channels: Floats, truth: Mask, anatomy: Anatomy, cells: Cells, rng: np.random.Generator
) -> Batch:
    """A random sample of a scan's voxels, with their features.

    Plainly normal voxels are many and say little, so few are kept. Each one's chance of being kept
    is known, and an offset in its log odds undoes the selection exactly.
    """
    features = Features.measure(channels, anatomy)
    truth, values = truth[features.candidates], features.values
    doubt = np.exp(3.5 * np.minimum(values["brightness"] - 2, 0)) * (
        1 + 10 * values["white_matter"]
    )
    chance = np.clip(doubt, 0.02, 1)
    share = min(1, _LESION_VOXELS / max(truth.sum(), 1))
    kept = np.flatnonzero(rng.random(len(truth)) < share * np.where(truth, 1, chance))
    sites = cells.sites_at(anatomy.positions[:, features.candidates[kept]])
    order = np.argsort(sites, kind="stable")
    kept = kept[order]
    codes = {name: SPANS[name].encode(feature[kept]) for name, feature in values.items()}
    return Batch(truth[kept].astype(np.uint8), sites[order], codes, -np.log(chance[kept]))
