"""One sweep of the Colin27 brain, beside the loop that one would write first."""

from functools import partial
from statistics import median
from timeit import repeat

import numba
import numpy as np

from benchmarks.harness import COLIN27, print_table
from gmrfseg.io.read import read_scan
from gmrfseg.pipelines.potts.build import build
from gmrfseg.potts.tiles import Field
from gmrfseg.prepare.subject import load_subject
from gmrfseg.settings import PottsSettings
from gmrfseg.threads import Team


@numba.njit
def plain_sweep(box, positions, offsets, values, means, sds, beta):
    """Three Gaussian classes, a site at a time."""
    classes, log_sds, scales, odds = len(means), np.log(sds), 1 / sds, np.empty(len(means))
    for site in range(len(positions)):
        position = positions[site]
        for k in range(classes):
            odds[k] = -0.5 * ((values[site] - means[k]) * scales[k]) ** 2 - log_sds[k]
        for offset in offsets:
            if box[position + offset] < classes:
                odds[box[position + offset]] += beta
        top, total = odds[0], 0.0
        for k in range(classes):
            top = max(top, odds[k])
        for k in range(classes):
            total += np.exp(odds[k] - top)
            odds[k] = total
        point, label = np.random.random() * total, 0  # noqa: NPY002
        while odds[label] < point:
            label += 1
        box[position] = label


def seconds(work):
    work()
    return median(repeat(work, number=1, repeat=15))


def main():
    rng, rows = np.random.default_rng(0), []
    for name, pv in [("--no-pv", False), ("default", True)]:
        subject = load_subject(read_scan(COLIN27), [], None, extract_brain=False)
        model, _ = build(subject, PottsSettings(pv=pv), {})
        state, lattice = model.init(rng, Team()), model.lattice
        beta = state["coupling"][0]
        if not pv:
            box = lattice.to_box(model.classes.levels.main[state["labels"]], outside=3)
            offsets = np.concatenate([box.strides, np.negative(box.strides)])
            data = model.intensities.values[0], state["means"][:, 0]
            sds = np.sqrt(state["covariances"].ravel())
            plain = partial(plain_sweep, box.ravel(), lattice.positions, offsets, *data, sds, beta)
            rows.append(["plain numba loop", 3, 1, seconds(plain)])
        field = Field(state["labels"], state["box"])
        likelihood = model.likelihood(state, model.gains(state))
        for threads in (1, 2):
            with Team(threads) as team:
                taken = seconds(partial(model.sweep, field, beta, likelihood, rng, team))
            rows.append([f"gmrfseg, {name}", len(model.classes.levels), threads, taken])
    print_table(
        "One sweep of the Colin27 brain",
        ["Sweep", "Levels", "Threads", "ns a voxel", "Speed-up"],
        [[*r[:3], f"{r[3] / lattice.size * 1e9:.1f}", f"{rows[0][3] / r[3]:.1f}"] for r in rows],
    )


if __name__ == "__main__":
    main()
