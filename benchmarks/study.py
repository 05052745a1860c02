"""A whole study in two commands, on the MICCAI 2012 scans with their ages.

A folder may be given in which to keep the runs.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm import threshold_stats_img
from nilearn.glm.second_level import SecondLevelModel
from scipy import stats

import gmrfseg
from benchmarks.harness import GMRFSEG, measure, print_table, side_by_side
from benchmarks.miccai import FOLDER
from benchmarks.rescans import REAL_PAIRS
from gmrfseg.inference.lattice import Lattice
from gmrfseg.pipelines.regress.between import BetweenScans, LeastSquares, global_patterns
from gmrfseg.pipelines.regress.discoveries import discovered

FORMULA, SHUFFLES = "gm_map ~ age + intracranial_ml", 60


def batch(folder):
    people = pd.read_csv(FOLDER / "participants.tsv", sep="\t", dtype=str, keep_default_na=False)
    people = people.rename(columns={"id": "name"})
    people["scan"] = [FOLDER / name / "t1.nii.gz" for name in people.name]
    people.to_csv(folder / "people.tsv", sep="\t", index=False)
    gmrfseg.batch(
        folder / "people.tsv", output=folder / "study", options={"template_space": True}, jobs=2
    )
    return pd.read_csv(folder / "study/group.tsv", sep="\t", index_col="name")


def rescans(study):
    def parcels(name):
        return pd.read_csv(study / f"{name}/parcels.tsv", sep="\t")

    pairs, rows = [tuple(map(parcels, pair)) for pair in REAL_PAIRS], []
    for column, sd in (("volume_ml", "repeat_sd"), ("thickness_mm", "thickness_repeat_sd")):
        gaps = np.array([b[column] - a[column] for a, b in pairs])
        z = gaps / [np.hypot(a[sd], b[sd]) for a, b in pairs]
        figures = np.abs(gaps).mean(), np.sqrt(np.mean(z**2))
        rows.append([column, *(f"{x:.3f}" for x in figures), f"{np.mean(np.abs(z) < 1.96):.1%}"])
    print_table("Parcels on real rescans", ["Column", "Mean gap", "RMS z", "Covered"], rows)


def thinning(people):
    thickness = people.filter(like="_thickness_mm").mean(axis=1)
    line = stats.linregress(people.age, thickness)
    print(
        f"\nThe parcels' mean thickness is {thickness.mean():.2f} mm, and changes by "
        f"{10 * line.slope:+.3f} mm in ten years (r = {line.rvalue:.2f})."
    )


def sums(study, group):
    misses = [
        nib.load(study / row[f"{name.lower()}_map"]).get_fdata().sum()
        * 1.5**3
        / 1000
        / row[f"{name}_ml"]
        - 1
        for _, row in group.iterrows()
        for name in ("GM", "WM")
    ]
    print(f"A modulated map's sum is at most {np.abs(misses).max():.2%} from its volume.")


def by_nilearn(study, people, mask):
    design = people[["age", "intracranial_ml"]].assign(one=1).reset_index(drop=True)
    model = SecondLevelModel(mask_img=mask, smoothing_fwhm=6)
    model.fit([nib.load(study / path) for path in people.gm_map], design_matrix=design)
    z = threshold_stats_img(model.compute_contrast("age"), mask, 0.05, height_control="fdr")
    return z[0].get_fdata()


def ageing(study, people):
    """Returns the mask."""
    people.to_csv(table := study / "people_once.tsv", sep="\t", na_rep="n/a")
    output = study / "ageing"
    cost = measure(*GMRFSEG, "regress", table, "--formula", FORMULA, "-o", output, "--overwrite")
    ours, mask = (nib.load(output / f"{name}.nii.gz") for name in ("age_fdr", "mask"))
    ours, theirs = ours.get_fdata() < 0, by_nilearn(study, people, mask) < 0
    print(
        f"Loss with age in {len(people)} scans: {ours.sum():,} voxels; nilearn {theirs.sum():,}; "
        f"both {(ours & theirs).sum():,}. It took {cost.seconds:.0f} s and {cost.megabytes:.0f} MB."
    )
    return mask.get_fdata() > 0


def has_a_discovery(job):
    """By the test alone. The posterior can only take discoveries away, and takes far longer."""
    study, people, mask, seed = job
    lattice = Lattice.from_mask(mask, np.full(3, 1.5))
    maps = np.array(
        [lattice.gather(nib.load(study / p).get_fdata(dtype="f4")) for p in people.gm_map]
    )
    ages = np.random.default_rng(seed).permutation(people.age)
    design = np.column_stack([np.ones(len(ages)), ages, people.intracranial_ml])
    fit = LeastSquares(design, np.eye(3), np.linalg.pinv(design) @ maps, np.zeros(len(ages), bool))
    between = BetweenScans.measure(lattice, fit, maps, global_patterns(maps.mean(axis=0)))
    return discovered(np.abs(between.p_values[1])).any()


def main(folder):
    group, study = batch(folder), folder / "study"
    people = group[group.rescan_of.isna()]
    rescans(study)
    thinning(people)
    sums(study, group)
    mask = ageing(study, people)
    found = side_by_side(has_a_discovery, [(study, people, mask, n) for n in range(SHUFFLES)])
    print(f"With shuffled ages, {sum(found)} of {SHUFFLES} maps are not empty.")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
