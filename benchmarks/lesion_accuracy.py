"""The lesion classifier on patients, and on a hospital, that its training has not seen.

Each fold chooses its own features, and trains both stages. The simulated people are in every
training, and the network has seen no patient. The threshold is the fixed default.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import print_table, side_by_side
from benchmarks.patients import OPTIONS, SITES, write_manifest
from gmrfseg.base.progress import no_progress
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.pipelines.lesion.training.cells import Cells
from gmrfseg.pipelines.lesion.training.cohort import check_rows, read_rows
from gmrfseg.pipelines.lesion.training.evidence import Gathering, gather
from gmrfseg.pipelines.lesion.training.learning import choose_features, learn
from gmrfseg.pipelines.lesion.training.validation import score
from gmrfseg.runs.checkpoints import computing, sample_with_checkpoints

#: Only the first stage's posterior mean is used, which a short chain gives.
SAMPLING = Sampling(chains=1, warmup=10, draws=20)

FOLDS, LIGHT_ML = 4, 5


def trained(evidence):
    def run(model, record):
        record = replace(record, settings={"threads": 1})
        return sample_with_checkpoints(model, record, SAMPLING, None, resume=False, progress=None)

    cells = Cells.build(OPTIONS["symmetric"])
    features = choose_features(evidence, cells, 1)
    classifier = learn(evidence, cells, features=features, spatial=True, sampling=SAMPLING, run=run)
    subjects = [{"flair": each.member.row.flair and "a scan"} for each in evidence]
    return replace(classifier, training={"settings": OPTIONS, "subjects": subjects})


def one_fold(evidence, fold):
    """The scores of the scans left out, without their T1 and with any. A fold lists places."""
    classifier = trained([each for place, each in enumerate(evidence) if place not in fold])
    return [
        [score(each, classifier, 1, use_t1=t1) | {"site": each.member.row.site} for t1 in (0, 1)]
        for each in (evidence[place] for place in fold if evidence[place].examples)
    ]


def left_out(evidence, folds):
    """The scores without the T1, and those with it."""
    results = side_by_side(partial(one_fold, evidence), folds)
    return list(zip(*(pair for fold in results for pair in fold), strict=True))


def by_patient(evidence):
    """Each fold gets light loads and heavy ones."""
    places = [n for n, e in enumerate(evidence) if e.examples and e.member.row.site in SITES]
    places.sort(key=lambda place: evidence[place].member.lesion_ml)
    return [places[first::FOLDS] for first in range(FOLDS)]


def summary(name, rows):
    groups = [[row for row in rows if row["site"] == site] for site in SITES]
    groups.append([row for row in rows if row["true_ml"] < LIGHT_ML])
    scores = (
        ", ".join(f"{mean(row[key] for row in group):.3f}" for key in ("dice", "lesion_f1"))
        if group
        else ""
        for group in groups
    )
    return [
        name,
        *scores,
        f"{median(abs(r['load_ml'] / r['true_ml'] - 1) for r in rows):.0%}",
        f"{sum(r['q025'] <= r['true_ml'] <= r['q975'] for r in rows)} of {len(rows)}",
        f"{median((r['q975'] - r['q025']) / r['true_ml'] for r in rows):.2f}",
        sum(r["count_q025"] <= r["count_true"] <= r["count_q975"] for r in rows),
    ]


def calibration(name, rows):
    chances, confirmed = (
        np.concatenate([row[key] for row in rows])
        for key in ("lesion_probabilities", "lesions_confirmed")
    )
    bins = [(chances > low) & (chances <= high) for low, high in pairwise((0, 0.6, 0.8, 0.9, 1))]
    return [name, *(f"{chances[b].mean():.2f}, {confirmed[b].mean():.2f}" for b in bins)]


def report(evidence):
    sites = [[n for n, e in enumerate(evidence) if e.member.row.site == site] for site in SITES]
    open_licence = [each for each in evidence if each.member.row.site != "Ljubljana"]
    elsewhere = left_out(evidence, sites)[0]
    alone, with_t1 = left_out(evidence, by_patient(evidence))
    scores = {
        "Patients": alone,
        "Patients, with the T1 that 9 have": with_t1,
        "The whole hospital": elsewhere,
        "Patients, and all of Ljubljana": left_out(open_licence, by_patient(open_licence))[0],
    }
    header = ["Left out", *SITES, f"Under {LIGHT_ML} ml", "Load's error", "Loads covered"]
    header += ["Width", "Counts covered"]
    print_table("Dice and F1", header, [summary(*each) for each in scores.items()])
    print_table(
        "The lesions' mean probability, and the share that the raters marked",
        ["Left out", "Up to 0.6", "To 0.8", "To 0.9", "Above"],
        [calibration(name, scores[name]) for name in ("Patients", "The whole hospital")],
    )
    cells = ("{site}", "{dice:.2f}", "{true_ml:.1f}", "{load_ml:.1f} ({q025:.1f} to {q975:.1f})")
    rows = [[cell.format(**row) for cell in cells] for row in alone]
    print_table("Each patient", ["Hospital", "Dice", "True ml", "Load"], rows)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch, computing():
        members = check_rows(read_rows(write_manifest(Path(scratch))))
        how = Gathering(Cells.build(OPTIONS["symmetric"]), OPTIONS["augment"], 0, Path(scratch))
        report(list(gather(members, how, no_progress)))
