"""Compute the built-in atlas from openly licensed sources: ``make atlas``.

The ICBM 2009a tissue maps give cortex, white matter and CSF. The deep structures are the mean of
two independent drawings on that template, CerebrA's and the Allen atlas's, so they are uncertain
where those disagree.
"""

import csv
import json
from dataclasses import replace

import nibabel as nib
import numpy as np
from nilearn import datasets
from scipy import ndimage

from benchmarks.harness import DATA
from gmrfseg.anatomy.atlases.assembly import PartMap, assemble
from gmrfseg.anatomy.atlases.atlas import (
    BUILT_IN_ATLAS,
    CSF,
    GM,
    HUMAN_VOXEL_MM,
    TISSUE_NAMES,
    WM,
    Structure,
    write_atlas,
)
from gmrfseg.anatomy.cortex.regions import REGION_MAP, REGIONS
from gmrfseg.inference.lattice import bounding_box
from gmrfseg.io.volume import Volume

SOURCES = DATA / "atlases"

SHAPE = (107, 129, 113)
AFFINE = nib.affines.from_matvec(HUMAN_VOXEL_MM * np.eye(3), [-79.5, -112.5, -79.5])

#: The grid of the cortex's regions.
HALF = (80, 190, 150), nib.affines.from_matvec(np.eye(3), [0, -112, -60])

#: Drawn structures: FreeSurfer's left and right labels, the tissue, and the names in each source.
#: Allen's amygdala takes in much that FreeSurfer's label leaves to the cortex.
DRAWN = {
    "Lateral-Ventricle": (4, 43, CSF, "Lateral Ventricle", "aLV bLV pLV xLV"),
    "Inf-Lat-Vent": (5, 44, CSF, "Inferior Lateral Ventricle", "iLV"),
    "Thalamus": (10, 49, GM, "Thalamus", "THM ANC LD MD Re LP Pul VA VL VPL VPM CM Pf HN MiN"),
    "Caudate": (11, 50, GM, "Caudate", "CaH CaB"),
    "Putamen": (12, 51, GM, "Putamen", "Pu PuPV"),
    "Pallidum": (13, 52, GM, "Pallidum", "GPe GPi"),
    "Hippocampus": (17, 53, GM, "Hippocampus", "HiH HiB HiT"),
    "Amygdala": (18, 54, GM, "Amygdala", None),
    "Accumbens-area": (26, 58, GM, "Accumbens Area", "NAC"),
    "3rd-Ventricle": (14, 14, CSF, "Third Ventricle", "3V"),
    "4th-Ventricle": (15, 15, CSF, "Fourth Ventricle", "4V Aq"),
}

#: The other structures take their tissues from the template's maps, within CerebrA's regions.
OTHERS = {
    "Cerebral-White-Matter": (2, 41, WM),
    "Cerebral-Cortex": (3, 42, GM),
    "Cerebellum-White-Matter": (7, 46, WM),
    "Cerebellum-Cortex": (8, 47, GM),
    "Brain-Stem": (16, 16, None),
    "CSF": (24, 24, CSF),
    "VentralDC": (28, 60, None),
}

#: The SD in mm by which every map is blurred, for what registration cannot match.
BLUR = 0.8

#: A voxel that holds both ventricle and white matter looks grey, but belongs to no nucleus. So the
#: two have a part of grey matter where they meet, of about this probability.
LINING = 0.3

#: The template's maps end at the brain. The skull's inner face is taken to lie this many mm further
#: out, which brings BrainWeb within 1% of its true volume.
TO_THE_SKULL = 2.0

CREDITS = [
    "ICBM 2009a tissue maps: Fonov et al. 2011, NeuroImage 54:313-327.",
    "CerebrA: Manera et al. 2020, doi:10.1038/s41597-020-0557-9, CC0.",
    "Allen Human Reference Atlas 3D: Ding et al. 2016, doi:10.1002/cne.24080, CC BY 4.0. Its "
    "regions were merged, averaged with CerebrA's, blurred and resampled.",
]


class Sources:
    """Each on the template's grid, and made symmetric."""

    def __init__(self):
        grey, white = (getattr(datasets, f"load_mni152_{t}_template")(1) for t in ("gm", "wm"))
        self.affine, self.shape = grey.affine, grey.shape
        csf = nib.load(SOURCES / "icbm2009a_csf.nii.gz").get_fdata() / 255
        tissues = np.array([csf, grey.get_fdata(), white.get_fdata()], np.float32)
        self.tissues = tissues / np.maximum(tissues.sum(axis=0), 1)
        self._allen, self._cerebra = (
            Volume(np.asarray(image.dataobj, np.uint8), image.affine)
            for image in map(
                nib.load, (SOURCES / "allen_labels.nii.gz", SOURCES / "cerebra_labels.mgz")
            )
        )
        self._acronyms = json.loads((SOURCES / "allen_labels.json").read_text())["labels"]
        with (SOURCES / "cerebra_labels.csv").open(encoding="utf-8-sig") as file:
            self._regions = [row[:4] for row in list(csv.reader(file))[2:] if row[0]]

    def allen(self, acronyms):
        return self._chosen(self._allen, [self._acronyms.index(a) for a in acronyms.split()])

    def cerebra(self, *starts):
        """The regions whose name, or whose Mindboggle number, starts with one of these."""
        rows = [
            row for row in self._regions if row[1].startswith(starts) or row[0].startswith(starts)
        ]
        assert rows, starts
        return self._chosen(self._cerebra, [int(label) for row in rows for label in row[2:]])

    def regions(self):
        """The right half, since CerebrA is symmetric."""
        table, numbers = np.zeros(256, np.uint8), [str(2000 + each.index) for each in REGIONS]
        for number, _, *labels in (row for row in self._regions if row[0] in numbers):
            table[list(map(int, labels))] = 1 + numbers.index(number)
        # Our voxels' centres lie on the faces of theirs, so a nudge settles which is nearest.
        nudged = nib.affines.from_matvec(np.eye(3), HALF[1][:3, 3] + 0.01)
        drawn = Volume(table[self._cerebra.data], self._cerebra.affine)
        drawn = drawn.resampled(HALF[0], nudged, order=0)
        sources = ndimage.distance_transform_edt(
            drawn == 0, return_distances=False, return_indices=True
        )
        return nib.Nifti1Image(drawn[tuple(sources)] - 1, HALF[1])

    def _chosen(self, volume, labels):
        table = np.isin(np.arange(256), labels)
        box = bounding_box(table[volume.data])
        corner = nib.affines.from_matvec(np.eye(3), [part.start - 2 for part in box])
        inside = np.pad(table[volume.data[box]], 2).astype(np.float32)
        inside = ndimage.gaussian_filter(inside, 0.4 * (volume.spacing < 1))
        chosen = Volume(inside, volume.affine @ corner).resampled(self.shape, self.affine)
        return (chosen + chosen[::-1]) / 2


def nearest(seeds):
    """For each of several masks, whether it is the one nearest to each voxel."""
    numbers = np.select(list(seeds), range(1, len(seeds) + 1))
    sources = ndimage.distance_transform_edt(
        numbers == 0, return_distances=False, return_indices=True
    )
    return [numbers[tuple(sources)] == number for number in range(1, len(seeds) + 1)]


def chances(sources):
    """Each part's name, tissue and probability, with left and right together."""
    drawn = {
        name: (sources.cerebra(in_cerebra) + sources.allen(in_allen)) / 2
        if in_allen
        else sources.cerebra(in_cerebra)
        for name, (*_, in_cerebra, in_allen) in DRAWN.items()
    }
    total = sum(drawn.values())
    drawn = {name: each / np.maximum(total, 1) for name, each in drawn.items()}
    csf, grey, white = sources.tissues * (1 - np.minimum(total, 1))
    cortex = sources.cerebra("20", "Basal") > 0.5
    hindbrain = [
        sources.cerebra(*names) > 0.5
        for names in (["Cerebellum", "Vermal"], ["Brainstem"], ["Ventral"])
    ]
    forebrain = cortex | (sources.allen("FWM cc or") > 0.5) | (drawn["Thalamus"] > 0.5)
    cerebellum, brainstem, ventral, cerebrum = nearest([*hindbrain, forebrain])
    # Grey that the template shows beside the deep nuclei, or on the ventricles, is no cortex.
    inner = sum(
        drawn[n] for n in ("Thalamus", "Caudate", "Putamen", "Pallidum", "Lateral-Ventricle")
    )
    deep, _ = nearest([(inner > 0.3) | (sources.allen("Cla") > 0.5), cortex])
    ventricles = [name for name, (_, _, tissue, *_) in DRAWN.items() if tissue == CSF]
    fluid = sum(drawn[name] for name in ventricles)
    elsewhere = (sources.tissues[CSF] > 0.4) & ~ndimage.binary_dilation(fluid > 0.1, iterations=2)
    *walls, sulci = nearest([*(drawn[name] > 0.3 for name in ventricles), elsewhere])
    for name, wall in zip(ventricles, walls, strict=True):
        drawn[name] = drawn[name] + csf * wall
    lining = LINING * deep * drawn["Lateral-Ventricle"] * (1 - drawn["Lateral-Ventricle"] / 2)
    drawn["Lateral-Ventricle"] = drawn["Lateral-Ventricle"] - lining
    yield from ((name, DRAWN[name][2], each) for name, each in drawn.items())
    yield "Lateral-Ventricle", GM, lining
    stray = deep * (grey / 2 + LINING * white / 2)
    yield "Cerebral-White-Matter", GM, cerebrum * stray
    yield "Cerebral-White-Matter", WM, cerebrum * (white + grey * deep - stray)
    yield "Cerebral-Cortex", GM, cerebrum * grey * ~deep
    yield "Cerebellum-White-Matter", WM, cerebellum * white
    yield "Cerebellum-Cortex", GM, cerebellum * grey
    yield "Brain-Stem", GM, brainstem * grey
    yield "Brain-Stem", WM, brainstem * white
    yield "VentralDC", GM, ventral * grey
    yield "VentralDC", WM, ventral * white
    yield "CSF", CSF, csf * sulci


def part_maps(sources):
    x = AFFINE[0, 0] * np.arange(SHAPE[0]) + AFFINE[0, 3]
    on_the_right = np.clip(0.5 + x / (2 * HUMAN_VOXEL_MM), 0, 1)[:, None, None]
    for name, tissue, chance in chances(sources):
        blurred = Volume(ndimage.gaussian_filter(chance.astype(np.float32), BLUR), sources.affine)
        both, (left, right, *_) = blurred.resampled(SHAPE, AFFINE), (DRAWN | OTHERS)[name]
        sides = [(left, 1)] if left == right else [(left, 1 - on_the_right), (right, on_the_right)]
        for label, share in sides:
            box = bounding_box(both * share > 0.004)
            yield PartMap(label, tissue, box, (both * share)[box])


def structures():
    for name, (left, right, tissue, *_) in (DRAWN | OTHERS).items():
        named = {left: name} if left == right else {left: f"Left-{name}", right: f"Right-{name}"}
        for label, full in named.items():
            yield Structure(label, full, None if tissue is None else TISSUE_NAMES[tissue])


def main():
    sources = Sources()
    nib.save(sources.regions(), REGION_MAP)
    atlas = assemble(part_maps(sources), sorted(structures(), key=lambda s: s.index), SHAPE, AFFINE)
    record = {"credits": CREDITS, "notice": (SOURCES / "LICENSE_mni.txt").read_text().strip()}
    depth = ndimage.distance_transform_edt(sources.tissues.sum(axis=0) < 0.5)
    inside = np.count_nonzero(depth <= TO_THE_SKULL) / 1000
    write_atlas(BUILT_IN_ATLAS, replace(atlas, intracranial_ml=round(inside, 1), record=record))
    print(f"{BUILT_IN_ATLAS}: {BUILT_IN_ATLAS.stat().st_size / 1e6:.1f} MB, {inside:.0f} ml")


if __name__ == "__main__":
    main()
