"""The STAR sampler at Schmidt's size, its mixing beside Polya-gamma Gibbs, and its coverage."""

import sys
import time
from tempfile import NamedTemporaryFile

import numpy as np
from polyagamma import random_polyagamma
from threadpoolctl import threadpool_limits

from benchmarks import cohorts
from benchmarks.harness import measure, print_table
from gmrfseg.inference.gmrf.precision import intrinsic_car
from gmrfseg.inference.gmrf.samplers import Krylov
from gmrfseg.inference.mcmc.chain import stack_traces
from gmrfseg.inference.mcmc.diagnostics import ess
from gmrfseg.inference.mcmc.driver import sample
from gmrfseg.inference.mcmc.moments import pooled_mean, pooled_sd
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.machine.threads import Team, available_threads

SUBJECTS, SITES = 53, 565_000
MIXING_SITES, COVERAGE_SITES, COHORTS = 5_000, 3_000, 20
TRUTH = {"space": cohorts.INTERCEPT, "belief": cohorts.SLOPE, "kappa_space": cohorts.KAPPA}


def ours(cohort: cohorts.Cohort):
    """Yields the intercept, the slope, kappa and the field, after each step."""
    rng, team, model = np.random.default_rng(0), Team(), cohorts.star_model(cohort, 40)
    state = model.init(rng, team)
    while True:
        model.step(state, rng, team, {})
        yield *state["coefficients"], state["kappas"][0], state["fields"][0]


def polya_gamma(cohort: cohorts.Cohort):
    """Plain Gibbs (Polson, Scott and Windle 2013), started at the truth."""
    rng, team, precision = np.random.default_rng(0), Team(), intrinsic_car(cohort.lattice)
    solver, field = Krylov(precision), cohort.field
    intercept, slope, kappa = TRUTH.values()
    while True:
        # For each site, the sums of w, w x and w x^2, and of k and k x, where k = y - 1/2.
        sums = np.zeros((5, precision.size))
        for batch in cohort.batches:
            x, k = cohorts.BELIEF.values[batch.codes["belief"]], batch.response - 0.5
            w = random_polyagamma(1, intercept + slope * x + field, random_state=rng)
            sums += w, w * x, w * x * x, k, k * x
        totals = sums.sum(axis=1)
        covariance = np.linalg.inv(totals[[[0, 1], [1, 2]]] + np.eye(2) / 100)
        mean = covariance @ (totals[3:] - sums[:2] @ field)
        intercept, slope = rng.multivariate_normal(mean, covariance)
        field = solver.draw(kappa, sums[0], sums[3] - (intercept, slope) @ sums[:2], rng, team)
        kappa = cohorts.PRIOR.draw(precision.rank, field @ precision.times(field, team), rng)
        yield intercept, slope, kappa, field


def full_size() -> None:
    """Two chains through the driver, as `train` runs them; then one chain of the baseline."""
    cohort, ticks = cohorts.simulate(SUBJECTS, SITES, 0), {}

    def tick(phase: str, done: int, planned: int) -> None:
        ticks[done] = time.perf_counter()

    sample(
        cohorts.star_model(cohort, 10),
        Sampling(warmup=10, draws=40),
        available_threads(),
        progress=tick,
    )
    with open(sys.argv[2], "w") as file:
        print((ticks[50] - ticks[10]) / 40, file=file)


def seconds_a_step(chain, steps: int) -> float:
    next(chain)
    start = time.perf_counter()
    for _ in range(steps):
        next(chain)
    return (time.perf_counter() - start) / steps


def speed() -> None:
    with NamedTemporaryFile("r") as file:
        cost = measure(sys.executable, "-m", "benchmarks.star", "--full-size", file.name)
        seconds = float(file.read())
    baseline = seconds_a_step(polya_gamma(cohorts.simulate(SUBJECTS, SITES, 0)), 2)
    print_table(
        f"{SUBJECTS} subjects of {SITES:,} voxels",
        ["Sampler", "Seconds a step", "Share of Polya-gamma's", "Peak MB"],
        [
            [
                "gmrfseg, two chains at once",
                f"{seconds:.2f}",
                f"{seconds / baseline:.2f}",
                f"{cost.megabytes:.0f}",
            ],
            ["Polya-gamma Gibbs, one chain", f"{baseline:.2f}", 1, ""],
        ],
    )


def mixing() -> None:
    cohort, rows = cohorts.simulate(SUBJECTS, MIXING_SITES, 0), []
    for name, sampler in (("gmrfseg", ours), ("Polya-gamma Gibbs", polya_gamma)):
        chain = sampler(cohort)
        seconds_a_step(chain, 100)
        start = time.perf_counter()
        draws = np.array([[*d[:3], *d[3][::100]] for d in (next(chain) for _ in range(4000))])
        rates = [ess(column[None]) / (time.perf_counter() - start) for column in draws.T]
        rows.append([name, *(f"{rate:.2g}" for rate in (*rates[:3], np.median(rates[3:])))])
    header = ["Sampler", "Intercept", "Slope", "Kappa", "SpatialEffect, median site"]
    print_table(f"Effective draws a second, on {MIXING_SITES:,} voxels", header, rows)


def coverage() -> None:
    covered = []
    for seed in range(COHORTS):
        cohort = cohorts.simulate(SUBJECTS, COVERAGE_SITES, seed)
        chains = sample(cohorts.star_model(cohort, 40), Sampling(warmup=40, draws=400), 1)
        traces, moments = stack_traces(chains), [chain.moments["space"] for chain in chains]
        field = np.abs(pooled_mean(moments)[0] - cohort.field) < 1.96 * pooled_sd(moments)[0]
        below = [np.mean(traces[name] < truth) for name, truth in TRUTH.items()]
        covered.append([*(0.025 < share < 0.975 for share in below), field.mean()])
    row = [f"{share:.3f}" for share in np.mean(covered, axis=0)]
    header = ["Intercept", "Slope", "Kappa", "SpatialEffect"]
    print_table(f"Coverage of 95% intervals, over {COHORTS} cohorts", header, [row])


if __name__ == "__main__":
    if "--full-size" in sys.argv:
        full_size()
    else:
        with threadpool_limits(1):
            speed()
            mixing()
            coverage()
