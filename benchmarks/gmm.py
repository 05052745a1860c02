"""The accuracy of the spatial mixture: Habimana's simulation, two regions, and Indian Pines."""

import logging
from statistics import fmean

import nibabel as nib
import numpy as np

import gmrfseg
from benchmarks import mixtures
from benchmarks.harness import DATA, print_table
from gmrfseg.runs.scores import score

SEEDS = range(4)

#: Habimana's tables 3.2 and 3.4: accuracy, Brier score averaged over the classes, and AUC.
PUBLISHED = {
    ("independent", "none"): "0.951, 0.027, 0.993",
    ("independent", "car"): "0.950, 0.215, 0.735",
    ("spatial", "none"): "0.853, 0.079, 0.952",
    ("spatial", "car"): "0.964, 0.034, 0.993",
}


def habimana():
    rows, precisions = [], []
    for (kind, field), published in PUBLISHED.items():
        scores = []
        for mixture in map(getattr(mixtures, kind), SEEDS):
            result = gmrfseg.fit(mixture.scan, pipeline="gmm", field=field, draws=150)
            scores.append(mixture.score(result))
            if field == "car":
                estimates = result.summary["parameters"]
                precisions += [
                    (tau, estimates[f"tau[{k}]"]) for k, tau in enumerate(mixture.taus, 1)
                ]
        accuracy = [each["accuracy"] for each in scores]
        brier = fmean(each["brier"] for each in scores) / 3
        auc = fmean(row["auc"] for each in scores for row in each["classes"])
        spread = f"{fmean(accuracy):.3f} ({min(accuracy):.3f} to {max(accuracy):.3f})"
        rows.append([kind, field, spread, f"{brier:.4f}", f"{auc:.3f}", published])
    header = ["Labels", "--field", "Accuracy", "Brier / 3", "AUC", "Published"]
    print_table(f"Habimana's simulation, mean of {len(SEEDS)} images", header, rows)
    covered = sum(e["q025"] < tau < e["q975"] for tau, e in precisions)
    ratios = [e["mean"] / tau for tau, e in precisions]
    print(f"\nThe 95% interval holds the true tau for {covered} of {len(precisions)} fields.")
    print(f"Posterior mean over truth: {min(ratios):.2f} to {max(ratios):.2f}.")


def two_regions():
    mixture = mixtures.two_regions(0)
    rows = [
        ["a threshold", f"{((mixture.scan.get_fdata() > 0.75) == mixture.labels).mean():.3f}", ""]
    ]
    for field in ("car", "ear", "multires"):
        scores = mixture.score(gmrfseg.fit(mixture.scan, pipeline="gmm", classes=2, field=field))
        rows.append([field, f"{scores['accuracy']:.3f}", f"{scores['calibration_error']:.3f}"])
    print_table(
        "Two regions, 1.5 noise SDs apart", ["--field", "Accuracy", "Calibration error"], rows
    )


def indian_pines():
    truth = nib.load(DATA / "indian_pines/labels.nii.gz")
    labels = np.asanyarray(truth.dataobj)
    given = labels * (np.random.default_rng(0).random(labels.shape) < 0.05)
    rest, rows = (labels > 0) & (given == 0), []
    for name, options in [
        ("none", {"classes": 16}),
        ("5%", {"labels": nib.Nifti1Image(given, truth.affine)}),
    ]:
        row = [name]
        for field in ("none", "car"):
            result = gmrfseg.fit(
                DATA / "indian_pines/cube.nii.gz", feature="pca:5", field=field, draws=60, **options
            )
            row.append(f"{score(result.probseg.get_fdata()[rest].T, labels[rest])['accuracy']:.3f}")
        rows.append(row)
    print_table(
        "Indian Pines, accuracy with pca:5", ["Labels given", "--field none", "--field car"], rows
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    habimana()
    two_regions()
    indian_pines()
