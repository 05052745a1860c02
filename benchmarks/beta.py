"""The error of beta on simulated masked fields, given the labels and through a whole fit."""

import logging
import os
import tempfile
import time
from typing import get_args

import numpy as np

import gmrfseg
from benchmarks.harness import print_table
from gmrfseg.inference.lattice import Lattice, holed_ellipsoid
from gmrfseg.inference.potts.beta import critical_beta
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.options import BetaMethod
from gmrfseg.inference.potts.rcoda import Rcoda
from gmrfseg.machine.threads import Team
from gmrfseg.phantoms.potts import draw_field

PLANE, VOLUME = (256, 256, 1), (56, 56, 56)
CLASSES, FIELDS = 3, 4
SHARES_OF_CRITICAL = (0.3, 0.6, 0.9, 1.1, 1.3)


def error_given_labels(lattice, beta, rng):
    estimator = Rcoda(lattice, Levels.build(CLASSES), bound=3.0)
    box = lattice.to_box(draw_field(lattice, CLASSES, beta, rng), CLASSES)
    draws = [estimator.start(rng)]
    for _ in range(40):
        draws.append(estimator.update(draws[-1], box, rng, Team()))
    return np.mean(draws[10:], axis=0)[0] - beta


def given_labels():
    rng, rows = np.random.default_rng(0), []
    for shape, neighbours, slice_mm in [
        (PLANE, 4, 1),
        (PLANE, 8, 1),
        (VOLUME, 6, 1),
        (VOLUME, 6, 3),
        (VOLUME, 18, 1),
        (VOLUME, 26, 1),
    ]:
        lattice = Lattice.from_mask(holed_ellipsoid(shape), (1, 1, slice_mm), neighbours)
        critical = critical_beta(lattice, CLASSES)
        errors = [
            np.mean([error_given_labels(lattice, share * critical, rng) for _ in range(FIELDS)])
            for share in SHARES_OF_CRITICAL
        ]
        name = f"{neighbours}, slices 3 times as thick" if slice_mm > 1 else neighbours
        rows.append([name, f"{critical:.2f}", *(f"{error:+.3f}" for error in errors)])
    header = ["Neighbours", "Critical beta", *(f"at {share}" for share in SHARES_OF_CRITICAL)]
    print_table(
        "Mean error of beta given the labels, at multiples of the critical beta", header, rows
    )


def through_fit():
    rows, noises = [], (8, 15, 25)
    for shape, beta in [(PLANE, 0.5), (PLANE, 0.8), (VOLUME, 0.3), (VOLUME, 0.45)]:
        scans = [gmrfseg.simulate("potts", shape=shape, beta=beta, noise=n)["scan"] for n in noises]
        fits = [gmrfseg.fit(scan, pv=pv) for pv in (False, True) for scan in scans]
        errors = [fit.summary["parameters"]["beta"]["mean"] - beta for fit in fits]
        rows.append([f"{2 + (shape[2] > 1)}D, {beta}", *(f"{error:+.3f}" for error in errors)])
    header = [
        "LabelField, beta",
        *(f"{mode}, noise {n}" for mode in ("--no-pv", "default") for n in noises),
    ]
    print_table("Error of beta through a fit, with classes 50 apart", header, rows)


def each_estimator():
    """With a cache of its own, so that each first fit simulates its table."""
    rows = []
    fields = [(PLANE, 0.8), (VOLUME, 0.45)]
    scans = [gmrfseg.simulate("potts", shape=s, beta=b, noise=15)["scan"] for s, b in fields]
    for method in get_args(BetaMethod):
        row = [method]
        for scan, (_, beta) in zip(scans, fields, strict=True):
            seconds = []
            with tempfile.TemporaryDirectory() as os.environ["GMRFSEG_CACHE"]:
                for _ in range(2):
                    start = time.perf_counter()
                    fit = gmrfseg.fit(scan, pv=False, beta_method=method, warmup=50, draws=300)
                    seconds.append(time.perf_counter() - start)
            found = fit.summary["parameters"]["beta"]
            row += [f"{found['mean'] - beta:+.3f} ({found['sd']:.3f})", round(found["ess"])]
            row += [f"{seconds[0]:.1f}, {seconds[1]:.1f}"]
        rows.append(row)
    columns = ("error (SD)", "effective draws", "seconds: first, later")
    header = ["Method", *(f"{kind} {column}" for kind in ("2D", "3D") for column in columns)]
    print_table("Each estimator through a fit of 600 draws", header, rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    given_labels()
    through_fit()
    each_estimator()
