"""A cohort as observations: read a subject at a time, and held as a small sample of its voxels.

The features of all voxels, which the second stage needs, wait on the disk.
"""

import pickle
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.errors import naming
from gmrfseg.base.findings import warnings_among
from gmrfseg.base.progress import OnProgress
from gmrfseg.inference.star.observations import Batch
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.read import read_scan
from gmrfseg.io.volume import Volume
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.lesion.features import SPANS, T1_SPANS, Features
from gmrfseg.pipelines.lesion.measures import Measures
from gmrfseg.pipelines.lesion.placement import place
from gmrfseg.pipelines.lesion.t1 import read_t1, with_t1
from gmrfseg.pipelines.lesion.training.cells import Cells
from gmrfseg.pipelines.lesion.training.cohort import Member, lesion_mask
from gmrfseg.pipelines.lesion.training.scanners import (
    Labelled,
    on_another_scanner,
    with_thick_slices,
)

#: A scan is thinned at random until it and its copies have about this many lesion voxels.
#: Neighbours say much the same, and a heavy load would otherwise drown the small lesions of others.
_LESION_VOXELS = 2000


@dataclass(frozen=True, eq=False)
class Example:
    """A scan or a copy of it, in a private file: its features, and which voxels are lesion."""

    path: Path

    def write(self, features: Features, truth: NDArray[np.bool_]) -> None:
        self.path.write_bytes(pickle.dumps((features, truth)))

    def read(self) -> tuple[Features, NDArray[np.bool_]]:
        features, truth = pickle.loads(self.path.read_bytes())
        return features, truth


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one member adds: a batch and an example for its scan and then for each copy.

    A lone mask has one batch, and no example.

    Attributes
    ----------
    weight
        Below 1 where its site has more scans than another, and copies do not make up for that.
    """

    member: Member
    batches: list[Batch]
    examples: list[Example]
    to_scan: Affine
    warnings: list[str]
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Gathering:
    """`copies` are made of each scan of the largest site, and more of the others' scans."""

    cells: Cells
    copies: int
    seed: int
    scratch: Path


def gather(members: Sequence[Member], how: Gathering, progress: OnProgress) -> Iterator[Evidence]:
    """That of each scan and its copies, and then that of each mask without a scan."""
    with_flair, scans = [member for member in members if member.row.flair], []
    sizes = Counter(member.row.site for member in with_flair)
    versions = {
        site: round((how.copies + 1) * max(sizes.values()) / size) if how.copies else 1
        for site, size in sizes.items()
    }
    totals = {site: size * versions[site] for site, size in sizes.items()}
    for index, member in enumerate(with_flair):
        progress("measuring scans", index, len(with_flair))
        site = member.row.site
        weight = min(totals.values()) / totals[site]
        scans.append(_from_scan(member, index, versions[site], weight, how))
    yield from scans
    yield from (from_mask(member, how.cells, scans) for member in members if not member.row.flair)


def _from_scan(
    member: Member, index: int, versions: int, weight: float, how: Gathering
) -> Evidence:
    with naming(member.row.place):
        subject, lesions = member.row.load()
        t1 = read_t1(subject, member.row.t1) if member.row.t1 else None
        anatomy, placement = place(subject, Team())
        channels = with_t1(subject, t1, anatomy.mask).values(placement.lattice)
    original = Labelled(channels, placement.lattice.gather(lesions), placement, subject.scan.grid)
    names = [name for name in SPANS if len(channels) > 1 or name not in T1_SPANS]
    rng, batches, examples = np.random.default_rng([how.seed, index, 1]), [], []
    for version in range(versions):
        scan = on_another_scanner(original, rng) if version else original
        if version and version % 2 == 0:
            scan = with_thick_slices(scan, rng)
        features = Features.of(Measures(scan.channels, scan.placement, Team()), scan.grid, names)
        truth = scan.truth[features.sites]
        budget = weight * _LESION_VOXELS / min(how.copies + 1, 4)
        batches.append(_batch(features, truth, budget, how.cells, rng))
        examples.append(Example(how.scratch / f"{index}-{version}"))
        examples[-1].write(features, truth)
    warnings = [f"{member.row.place}: {text}" for text in warnings_among(subject.journal.findings)]
    return Evidence(member, batches, examples, placement.to_scan, warnings, weight)


def from_mask(member: Member, cells: Cells, scans: Sequence[Evidence]) -> Evidence:
    """The mask at each cell's centre, placed by the mean registration of the scans on its grid."""
    alike = [scan.to_scan for scan in scans if scan.member.grid.same_as(member.grid)]
    to_scan, image = np.mean(alike, axis=0), read_scan(member.row.lesion)
    mask = Volume(lesion_mask(image).astype(np.float32), image.grid.affine_mm)
    response = mask.data.take(mask.nearest(transformed(to_scan, cells.centres)))
    sites = cells.sites_at(cells.centres)
    order = np.argsort(sites, kind="stable")
    return Evidence(
        member, [Batch(response[order].astype(np.uint8), sites[order], {})], [], to_scan, []
    )


def _batch(
    features: Features,
    truth: NDArray[np.bool_],
    lesion_voxels: float,
    cells: Cells,
    rng: np.random.Generator,
) -> Batch:
    """A random sample of a scan's voxels, with their features.

    Plainly normal voxels are many and say little, so few are kept. Each one's chance of being kept
    is known, and an offset in its log odds undoes the selection exactly.
    """
    brightness, white = (
        features.values(n, np.arange(len(truth))) for n in ("brightness", "white_matter")
    )
    chance = np.clip(np.exp(3.5 * np.minimum(brightness - 2, 0)) * (1 + 10 * white), 0.02, 1)
    share = min(1, lesion_voxels / max(truth.sum(), 1))
    kept = np.flatnonzero(rng.random(len(truth)) < share * np.where(truth, 1, chance))
    sites = cells.sites_at(features.positions[:, kept])
    order = np.argsort(sites, kind="stable")
    kept = kept[order]
    codes = {name: levels[kept] for name, levels in features.codes.items()}
    return Batch(truth[kept].astype(np.uint8), sites[order], codes, -np.log(chance[kept]))
