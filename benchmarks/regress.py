"""`regress`: its errors and coverage on simulated cohorts, and its cost at Schmidt's size."""

import logging
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import ndimage

import gmrfseg
from benchmarks.effects import (
    blurred_field,
    ear_field,
    error_and_coverage,
    observe,
    save,
    write_cohort,
)
from benchmarks.harness import measure, print_table

SHAPE, SUBJECTS = (32, 32, 32), 30
FORMULA = "image ~ age + sex + group + age:group"
LARGE_SUBJECTS, LARGE_SITES, LARGE_SHAPE = 247, 565_000, (100, 120, 100)


def covariate(rng, count=SUBJECTS):
    values = rng.normal(size=count)
    return (values - values.mean()) / values.std()


def families(folder):
    rng, rows = np.random.default_rng(0), []
    for family, level in [("gaussian", 0), ("binomial", -3), ("poisson", -1)]:
        row = [family]
        for draw in (lambda: ear_field(SHAPE, 3, rng), lambda: 0.3 * blurred_field(SHAPE, 4, rng)):
            x, intercept, slope = covariate(rng), level + draw(), draw()
            images = [observe(family, intercept + each * slope, rng) for each in x]
            fit = gmrfseg.regress(
                write_cohort(folder, images, x=x), formula="image ~ x", family=family
            )
            for name, truth in [("Intercept_", intercept), ("x_", slope)]:
                row.append("{:.3f}, {:.1%}".format(*error_and_coverage(fit, name, truth)))
        rows.append(row)
    header = [f"{kind} {term}" for kind in ("Prior's", "Smooth") for term in ("intercept", "slope")]
    print_table("Error and coverage, on effects of SD 0.3", ["Family", *header], rows)


def beside_least_squares(folder):
    rng, rows = np.random.default_rng(1), []
    for size, width, blur in [
        (0.1, 6, 0),
        (0.3, 6, 0),
        (0.3, 3, 0),
        (1, 6, 0),
        (0.1, 6, 1),
        (0.1, 6, 2),
    ]:
        x, slope = covariate(rng), size * blurred_field(SHAPE, width, rng)
        noise = np.array([blurred_field(SHAPE, blur, rng) for _ in x])
        images = x[:, None, None, None] * slope + noise
        fit = gmrfseg.regress(write_cohort(folder, images, x=x), formula="image ~ x")
        error, coverage = error_and_coverage(fit, "x_", slope)
        plain = np.tensordot(x, images, 1) / len(x)
        errors = [
            np.sqrt(np.mean((ndimage.gaussian_filter(plain, w) - slope) ** 2))
            for w in np.linspace(0, 6, 31)
        ]
        ratios = (f"{each / errors[0]:.2f}" for each in (error, min(errors)))
        rows.append([size, width, blur, *ratios, f"{coverage:.1%}"])
    header = ["Effect's SD", "Its blur", "Noise's blur", "Error", "Best blur's error", "Coverage"]
    print_table("Errors as shares of that of voxel-wise least squares", header, rows)


def write_large(folder):
    rng, count = np.random.default_rng(2), LARGE_SUBJECTS
    radii = sum(np.ix_(*[np.linspace(-1, 1, n) ** 2 for n in LARGE_SHAPE]))
    order = np.argsort(radii, axis=None).argsort().reshape(LARGE_SHAPE)
    save(folder / "mask.nii", order < LARGE_SITES)
    age, (sex, group) = rng.uniform(20, 70, count), rng.integers(2, size=(2, count))
    design = np.column_stack([np.ones(count), age, sex, group, age * group])
    effects = np.array(
        [size * blurred_field(LARGE_SHAPE, 4, rng) for size in (3, 0.01, 0, 0.2, 0.003)]
    )
    images = (observe("gaussian", np.tensordot(row, effects, 1), rng) for row in design)
    write_cohort(folder, images, age=age, sex=sex, group=group)


def run_large(folder):
    ticks = {}
    gmrfseg.regress(
        folder / "cohort.tsv",
        formula=FORMULA,
        mask=folder / "mask.nii",
        output=folder / "out",
        warmup=60,
        draws=40,
        progress=lambda phase, done, planned: ticks.setdefault((phase, done), time.perf_counter()),
    )
    (folder / "seconds").write_text(str((ticks["sampling", 90] - ticks["sampling", 60]) / 30))


def large(folder):
    measure(sys.executable, "-m", "benchmarks.regress", "write_large", folder)
    cost = measure(sys.executable, "-m", "benchmarks.regress", "run_large", folder)
    step = float((folder / "seconds").read_text())
    rows = [
        [
            "gmrfseg, two chains",
            f"{step:.2f}",
            f"{step / 22:.3f}",
            f"{cost.megabytes:.0f}",
            f"{cost.seconds:.0f}",
        ],
        ["Published", 22, 1, 7000, ""],
    ]
    header = ["", "Seconds a step", "Ratio", "MB", "Seconds for 100 steps and all else"]
    print_table(f"{LARGE_SUBJECTS} subjects, {LARGE_SITES:,} voxels, 5 terms", header, rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    if len(sys.argv) == 3:
        globals()[sys.argv[1]](Path(sys.argv[2]))
    else:
        for part in (large, families, beside_least_squares):
            with TemporaryDirectory() as name:
                part(Path(name))
