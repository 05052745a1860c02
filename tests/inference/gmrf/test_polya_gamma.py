import numpy as np
import pytest

from gmrfseg.inference.gmrf.logistic import draw_polya_gamma


@pytest.mark.parametrize("tilt", [0.1, -5, 99, 176, -180, 1e3, -1e6])
def test_the_mean_is_right_at_every_tilt(tilt):
    draws = draw_polya_gamma(np.full(20_000, float(tilt)), np.random.default_rng(0))
    assert draws.mean() == pytest.approx(np.tanh(tilt / 2) / 2 / tilt, rel=0.02)
