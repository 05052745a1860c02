import numpy as np

from gmrfseg.inference.mcmc.moments import Moments, pooled_mean, pooled_sd
from gmrfseg.machine.threads import Team


def test_pooled_moments_are_those_of_all_the_draws():
    rng = np.random.default_rng(0)
    # The large offset would ruin a float32 sum of squares.
    chains = [rng.normal(1000 + c, 1, (n, 3, 50)).astype("f4") for c, n in enumerate([40, 1, 75])]
    parts = [Moments.empty((3, 50), spread=True) for _ in chains]
    with Team(2) as team:
        for part, draws in zip(parts, chains, strict=True):
            for draw in draws:
                part.update(draw, [2, 0, 1], team)
    everything = np.concatenate(chains)[:, [2, 0, 1]].astype(float)
    np.testing.assert_allclose(pooled_mean(parts), everything.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(pooled_sd(parts), everything.std(axis=0, ddof=1), rtol=1e-3)
