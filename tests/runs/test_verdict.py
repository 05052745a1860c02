import pytest

from gmrfseg.runs.summary import verdict


def summary(**parameter):
    return {
        "parameters": {"x": parameter},
        "settings": {"chains": 2},
        "draws": 150,
        "converged": True,
    }


@pytest.mark.parametrize(
    ("ess", "words"),
    [
        (26, "Converged enough for maps and means:"),
        (150, "Converged enough for maps, means and SDs:"),
        (500, "enough for maps, means and posterior intervals"),
    ],
)
def test_it_says_what_the_draws_are_enough_for(ess, words):
    assert words in verdict(summary(rhat=1.01, ess=ess))


def test_resampled_draws_are_not_called_converged():
    assert "onverged" not in verdict(summary(rhat=None, ess=None, resampled=True))
