"""Tissues and structures on the expert-labelled test scans, beside FAST and SAMSEG."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import GMRFSEG, measure, print_table
from benchmarks.miccai import FOLDER, NINE, NUCLEI, load, scans, structure_scores, tissue_scores
from benchmarks.pairs import slug
from benchmarks.samseg import GREY, WHITE, samseg
from gmrfseg.runs.scores import score

#: A young brain and an old one.
FOR_SAMSEG = [FOLDER / "1003", FOLDER / "1119"]

SCORES = ["GM", "WM", "Deep grey", "Nine structures", "Calibration error"]


def by_samseg(folder):
    labels, _, cost = samseg(folder / "t1.nii.gz", slug(f"miccai2012/{folder.name}/t1"))
    tissues = np.select([np.isin(labels, GREY), np.isin(labels, WHITE)], [2, 3])
    return tissue_scores(folder, tissues) | structure_scores(folder, labels), cost


def ours(folder, output, *options):
    cost = measure(*GMRFSEG, "fit", folder / "t1.nii.gz", "-o", output, "--overwrite", *options)
    true = load(folder / "tissues.nii.gz")
    scores = tissue_scores(folder, load(output / "dseg.nii.gz"))
    chances = load(output / "probseg.nii.gz")[true > 0].T
    scores["Calibration error"] = score(chances, true[true > 0])["calibration_error"]
    if (output / "structures.nii.gz").exists():
        labels = load(output / "structures.nii.gz")
        scores |= structure_scores(folder, labels, as_the_experts="--atlas" in options)
    summary = json.loads((output / "summary.json").read_text())
    figures = " ".join(f"{scores[name]:.3f}" for name in SCORES if name in scores)
    print(folder.name, *options, figures, f"{cost.seconds:.0f} s", *summary["warnings"], flush=True)
    return scores, cost


def learn(scratch):
    rows = [f"{folder}/t1.nii.gz\t{folder}/structures.nii.gz\n" for folder in scans("train")]
    (scratch / "train.tsv").write_text("".join(["image\tlabels\n", *rows]))
    atlas = scratch / "atlas.h5"
    cost = measure(
        *GMRFSEG, "atlas", scratch / "train.tsv", "--names", FOLDER / "names.tsv", "-o", atlas
    )
    print(
        f"Learning from {len(rows)} scans: {cost.seconds:.0f} s, {cost.megabytes:.0f} MB",
        flush=True,
    )
    return atlas


def row(name, outcomes, columns):
    means = [
        f"{np.mean([scores[column] for scores, _ in outcomes]):.3f}"
        if column in outcomes[0][0]
        else ""
        for column in columns
    ]
    return [name, len(outcomes), *means]


def ratios(outcomes):
    table = np.array([[scores[f"{name} ratio"] for name in NUCLEI] for scores, _ in outcomes])
    means, sds = table.mean(axis=0), table.std(axis=0, ddof=1) / table.mean(axis=0)
    return [*(f"{m:.2f}, {sd:.1%}" for m, sd in zip(means, sds, strict=True)), f"{sds.mean():.1%}"]


def main(scratch):
    tests, output = scans("test"), scratch / "out"
    built_in = {folder: ours(folder, output) for folder in tests}
    atlas = learn(scratch)
    methods = {
        "gmrfseg": [*built_in.values()],
        "gmrfseg, atlas learned from 15": [
            ours(folder, output, "--atlas", atlas) for folder in tests
        ],
        "FAST": [
            (tissue_scores(folder, load(folder / "fast_seg.nii.gz")), None) for folder in tests
        ],
        "SAMSEG": [by_samseg(folder) for folder in FOR_SAMSEG],
        "gmrfseg on the same": [built_in[folder] for folder in FOR_SAMSEG],
    }
    for title, columns in (
        ("MICCAI 2012 test scans", SCORES),
        ("Each structure's Dice", list(NINE)),
    ):
        rows = [row(name, outcomes, columns) for name, outcomes in methods.items()]
        print_table(title, ["Method", "Scans", *columns], [each for each in rows if any(each[2:])])
    rows = [
        [name, *ratios(each)] for name, each in methods.items() if len(each) > 2 and name != "FAST"
    ]
    print_table("Volumes over the experts', with their SD", ["Method", *NUCLEI, "Mean SD"], rows)
    for _, cost in methods["SAMSEG"]:
        print(f"SAMSEG on one thread: {cost.seconds:.0f} s, {cost.megabytes:.0f} MB")


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        main(Path(folder))
