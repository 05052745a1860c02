"""The expert-labelled T1s of the MICCAI 2012 challenge, and the scores of a segmentation of one."""

import csv

import nibabel as nib
import numpy as np

from benchmarks.harness import DATA

FOLDER = DATA / "miccai2012"

#: Each structure's labels in FreeSurfer's numbers, and in the experts'.
NINE = {
    "Ventricles": ((4, 43), (51, 52)),
    "Thalamus": ((10, 49), (59, 60)),
    "Caudate": ((11, 50), (36, 37)),
    "Putamen": ((12, 51), (57, 58)),
    "Pallidum": ((13, 52), (55, 56)),
    "Hippocampus": ((17, 53), (47, 48)),
    "Amygdala": ((18, 54), (31, 32)),
    "Brainstem": ((16,), (35,)),
    "Cerebellum": ((7, 8, 46, 47), (38, 39, 40, 41, 71, 72, 73)),
}
NUCLEI = ("Hippocampus", "Thalamus", "Caudate", "Putamen")
DEEP_GREY = [label for name in list(NINE)[1:5] for label in NINE[name][1]]


def scans(part):
    """The folders of the "train" or the "test" set."""
    with (FOLDER / "participants.tsv").open() as file:
        return [
            FOLDER / row["id"] for row in csv.DictReader(file, delimiter="\t") if row["set"] == part
        ]


def load(path):
    return np.asanyarray(nib.load(path).dataobj)


def dice(first, second):
    return (
        2 * np.count_nonzero(first & second) / (np.count_nonzero(first) + np.count_nonzero(second))
    )


def tissue_scores(folder, tissues):
    """Over the whole scan, for labels 1 to 3: CSF, GM and WM."""
    true, deep = (
        load(folder / "tissues.nii.gz"),
        np.isin(load(folder / "structures.nii.gz"), DEEP_GREY),
    )
    scores = {name: dice(tissues == k, true == k) for k, name in ((2, "GM"), (3, "WM"))}
    return scores | {"Deep grey": float(np.mean(tissues[deep] == 2))}


def structure_scores(folder, labels, *, as_the_experts=False):
    true = load(folder / "structures.nii.gz")
    either = (true > 0) | (labels > 0)
    true, labels = true[either], labels[either]
    scores = {
        name: dice(
            np.isin(labels, experts if as_the_experts else freesurfer), np.isin(true, experts)
        )
        for name, (freesurfer, experts) in NINE.items()
    }
    ratios = {
        f"{name} ratio": np.isin(labels, NINE[name][as_the_experts]).sum()
        / np.isin(true, NINE[name][1]).sum()
        for name in NUCLEI
    }
    return {"Nine structures": np.mean([*scores.values()])} | scores | ratios
