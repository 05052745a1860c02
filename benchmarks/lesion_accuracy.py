"""The lesion classifier on patients, and on a hospital, that its training has not seen.

Each fold chooses its own features, and trains both stages. The threshold is the fixed default.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory
from typing import Any

import nibabel as nib
import numpy as np
from scipy import ndimage

import gmrfseg
from benchmarks.harness import print_table, side_by_side
from benchmarks.patients import OPTIONS, SITES, write_manifest
from gmrfseg.base.progress import no_progress
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.inference.star.model import StarModel
from gmrfseg.pipelines.lesion.classifier import Classifier, write_classifier
from gmrfseg.pipelines.lesion.training.cells import Cells
from gmrfseg.pipelines.lesion.training.cohort import check_rows, read_rows
from gmrfseg.pipelines.lesion.training.evidence import Evidence, Gathering, gather
from gmrfseg.pipelines.lesion.training.learning import choose_features, learn
from gmrfseg.pipelines.lesion.training.validation import score
from gmrfseg.runs.checkpoints import computing, sample_with_checkpoints
from gmrfseg.runs.posterior import Posterior
from gmrfseg.runs.record import RunRecord

#: Only the first stage's posterior mean is used, which a short chain gives.
SAMPLING = Sampling(chains=1, warmup=20, draws=60)
THREADS = 1

#: For each variant, whether it has the spatial effect, the second stage, and a T1 if there is one.
VARIANTS = {
    "FLAIR alone": (True, True, False),
    "with the T1 of 9": (True, True, True),
    "no spatial effect": (False, True, False),
    "no second stage": (True, False, False),
}
Scores = dict[str, list[dict[str, Any]]]


def trained(evidence: Sequence[Evidence], cells: Cells) -> dict[bool, Classifier]:
    """With the spatial effect, and without."""

    def run(model: StarModel, run_record: RunRecord) -> Posterior:
        run_record = replace(run_record, settings={"threads": THREADS})
        return sample_with_checkpoints(
            model, run_record, SAMPLING, None, resume=False, progress=None
        )

    features, classifiers = choose_features(evidence, cells, THREADS), {}
    subjects = [{"flair": each.member.row.flair and "a scan"} for each in evidence]
    record = {"settings": OPTIONS, "subjects": subjects, "description": "", "warnings": []}
    for spatial in (True, False):
        classifier = learn(
            evidence, cells, features=features, spatial=spatial, sampling=SAMPLING, run=run
        )
        classifiers[spatial] = replace(classifier, training=record)
    return classifiers


def leave_out(folds: Sequence[list[int]], evidence: Sequence[Evidence], folder: Path) -> Scores:
    """A fold lists places in `evidence`. Its model goes to `folder`, named for its first scan."""
    scores: Scores = {name: [] for name in VARIANTS}
    for rows in side_by_side(partial(_one_fold, evidence, folder), folds):
        for name, row in rows:
            scores[name].append(row)
    return scores


def _one_fold(
    evidence: Sequence[Evidence], folder: Path, fold: list[int]
) -> list[tuple[str, dict[str, Any]]]:
    others = [each for index, each in enumerate(evidence) if index not in fold]
    classifiers, rows = trained(others, Cells.build(bool(OPTIONS["symmetric"]))), []
    write_classifier(folder / f"{_name(evidence[fold[0]])}.h5", classifiers[True])
    for each in (evidence[index] for index in fold if evidence[index].examples):
        for name, (spatial, second, t1) in VARIANTS.items():
            whole = classifiers[spatial]
            row = score(each, whole if second else replace(whole, second=None), 1, use_t1=t1)
            rows.append((name, row | {"site": each.member.row.site, "name": _name(each)}))
    return rows


def _name(evidence: Evidence) -> str:
    return f"{evidence.member.row.site} {evidence.member.row.lesion.parent.name[-2:]}"


def report(title: str, scores: Scores) -> None:
    def summary(rows: list[dict[str, Any]]) -> list[str]:
        means = [
            mean(row[key] for row in rows if row["site"] == site)
            for key in ("dice", "lesion_f1")
            for site in SITES
        ]
        return [
            *(f"{value:.3f}" for value in means),
            f"{median(abs(r['load_ml'] / r['true_ml'] - 1) for r in rows):.0%}",
            str(sum(r["q025"] <= r["true_ml"] <= r["q975"] for r in rows)),
            f"{median((r['q975'] - r['q025']) / r['true_ml'] for r in rows):.2f}",
            str(sum(r["count_q025"] <= r["count_true"] <= r["count_q975"] for r in rows)),
        ]

    header = [f"{what}, {site}" for what in ("Dice", "F1") for site in SITES]
    header += ["Load's error", "Loads covered", "Width over load", "Counts covered"]
    print_table(title, ["", *header], [[name, *summary(rows)] for name, rows in scores.items()])
    cells = (
        *("{name}", "{dice:.2f}", "{lesion_f1:.2f}", "{true_ml:.1f}", "{found_ml:.1f}"),
        *("{load_ml:.1f} ({q025:.1f} to {q975:.1f})", "{count_true}"),
        "{lesions_found} ({count_q025} to {count_q975})",
    )
    header = ["Patient", "Dice", "F1", "True ml", "Found ml", "Load", "True count", "Found"]
    rows = scores["FLAIR alone"]
    print_table("Each patient", header, [[cell.format(**row) for cell in cells] for row in rows])
    chances, confirmed = (
        np.concatenate([row[key] for row in rows])
        for key in ("lesion_probabilities", "lesions_confirmed")
    )
    bins = [(chances > low) & (chances <= high) for low, high in pairwise((0, 0.6, 0.8, 0.9, 1))]
    print_table(
        "The probability of the lesions found",
        ["Lesions", "Mean probability", "Share that the raters marked"],
        [[str(b.sum()), f"{chances[b].mean():.2f}", f"{confirmed[b].mean():.2f}"] for b in bins],
    )


def healthy(model: Path) -> None:
    """A patient whose lesions are painted over with white matter."""
    flair, t1, lesion = (
        nib.load(SITES["Ljubljana"] / "patient07" / f"{name}.nii.gz")
        for name in ("flair", "t1", "lesion")
    )
    values, t1_values = flair.get_fdata(), t1.get_fdata()
    spots = ndimage.binary_dilation(lesion.get_fdata() > 0, iterations=2) & (values != 0)
    white = np.median(values[t1_values > np.quantile(t1_values[values != 0], 0.75)])
    values[spots] = np.minimum(
        values[spots], np.random.default_rng(0).normal(white, 3, spots.sum())
    )
    result = gmrfseg.fit(nib.Nifti1Image(values, flair.affine), model=model)
    found, load = result.summary["lesions"]["volume_ml"], result.volumes[0]["volume_ml"]
    print(f"\nWith the lesions painted over: {found:.2f} ml found, and a load of {load:.2f} ml")


def main(folder: Path) -> None:
    cells = Cells.build(bool(OPTIONS["symmetric"]))
    members = check_rows(read_rows(write_manifest(folder)))
    evidence = list(gather(members, Gathering(cells, OPTIONS["augment"], 0, folder), no_progress))
    patients = [[index] for index, each in enumerate(evidence) if each.examples]
    report("Leaving one patient out", leave_out(patients, evidence, folder))
    healthy(folder / "Ljubljana 07.h5")
    sites = [
        [n for n, each in enumerate(evidence) if each.member.row.site == site] for site in SITES
    ]
    report("Leaving one hospital out", leave_out(sites, evidence, folder))


if __name__ == "__main__":
    with TemporaryDirectory() as scratch, computing():
        main(Path(scratch))
