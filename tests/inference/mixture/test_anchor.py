import numpy as np
import pytest
from scipy import optimize, special

from gmrfseg.inference.mixture.anchor import Anchor


@pytest.mark.parametrize("strength", [60, 150])
def test_the_weights_settle_where_the_posterior_of_the_shares_peaks(strength):
    """With many independent sites, that peak is the least of the prior's cost and the entropy's."""
    own, anchor, state = np.array([0.6, 0.4]), Anchor(np.array([0.5, 0.5]), strength), {}
    anchor.start(state)
    for _ in range(1000):
        shares = special.softmax(np.log(own) + state["weights"] / 4)
        anchor.update(state, shares)

    def cost(first):
        both = np.array([first, 1 - first])
        return 4 * special.rel_entr(both, own).sum() + strength * np.sum((both - 0.5) ** 2) / 2

    peak = optimize.minimize_scalar(cost, bounds=(0.01, 0.99)).x
    assert shares[0] == pytest.approx(peak, abs=1e-3)


def test_data_that_are_far_off_feel_a_bounded_pull():
    anchor, state = Anchor(np.array([0.5, 0.5]), 50), {}
    anchor.start(state)
    for _ in range(200):
        anchor.update(state, np.array([0.8, 0.2]))
    assert state["weights"] == pytest.approx([-1, 1])


def test_shares_that_drift_with_the_weights_do_not_swing():
    """As borders under the Potts prior do: a weight sets their speed, and not their place."""
    anchor, state, share, shares = Anchor(np.array([0.5, 0.5]), 150), {}, 0.55, []
    anchor.start(state)
    for _ in range(120):
        anchor.update(state, np.array([share, 1 - share]))
        shares.append(share := share + 0.01 * state["weights"][0])
    assert np.abs(np.array(shares[80:]) - 0.5).max() < 0.001
