import numpy as np
import pytest
from scipy import optimize, special

from gmrfseg.inference.mixture.anchor import Anchor


@pytest.mark.parametrize("strength", [2, 150])
def test_the_weights_settle_where_the_posterior_of_the_shares_peaks(strength):
    """With many independent sites, that peak is the least of the prior's cost and the entropy's."""
    own, anchor, state = np.array([0.7, 0.3]), Anchor(np.array([0.5, 0.5]), strength), {}
    anchor.start(state)
    for _ in range(1000):
        shares = special.softmax(np.log(own) + state["weights"] / 4)
        anchor.update(state, shares)

    def cost(first):
        both = np.array([first, 1 - first])
        return 4 * special.rel_entr(both, own).sum() + strength * np.sum((both - 0.5) ** 2) / 2

    peak = optimize.minimize_scalar(cost, bounds=(0.01, 0.99)).x
    assert shares[0] == pytest.approx(peak, abs=1e-3)
