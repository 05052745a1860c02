"""Which effects hold for a subject whom the fit has not seen.

About the mode of the model with all effects, each subject's log likelihood is nearly quadratic in
the coefficients. Any set of effects can then be fitted to the other subjects, and scored on that
one, by solving one small system.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from gmrfseg.inference.star.model import StarModel
from gmrfseg.machine.kernels import Array
from gmrfseg.machine.threads import Team


def worthwhile(
    model: StarModel, subjects: Sequence[Sequence[int]], optional: Sequence[str], team: Team
) -> list[str]:
    """Drop the `optional` effects one by one, for as long as the subjects left out fare better.

    `subjects` list their batches. The last effect of the model holds the batches' own intercepts,
    which a subject who is left out may choose freely within their prior.
    """
    state = model.mode(team)
    prior, mode = model.prior_precision(state), state["coefficients"]
    own = model.parts[model.effects[-1].name][1]
    curvatures, pulls = [], []
    for batches in subjects:
        part = replace(model, batches=[model.batches[index] for index in batches])
        gradient, information = part.expansion(state, team)
        used = np.r_[: own.start, own.start + np.asarray(batches)]
        pull, curvature = (gradient + information @ mode)[used], information[np.ix_(used, used)]
        shared, private = slice(own.start), slice(own.start, None)
        block = curvature[private, private] + np.diag(prior[used[private]])
        through = linalg.solve(block, curvature[private, shared], assume_a="pos").T
        curvatures.append(curvature[shared, shared] - through @ curvature[private, shared])
        pulls.append(pull[shared] - through @ pull[private])
    all_curvature, all_pull = sum(curvatures) + np.diag(prior[: own.start]), sum(pulls)

    def loss(dropped: Sequence[str]) -> float:
        kept = np.ones(own.start, bool)
        for name in dropped:
            kept[model.parts[name][1]] = False
        square, total = np.ix_(kept, kept), 0.0
        for curvature, pull in zip(curvatures, pulls, strict=True):
            factor = linalg.cho_factor((all_curvature - curvature)[square], check_finite=False)
            fitted: Array = linalg.cho_solve(factor, (all_pull - pull)[kept], check_finite=False)
            total += fitted @ (curvature[square] @ fitted / 2 - pull[kept])
        return total

    dropped: list[str] = []
    best = loss(dropped)
    while len(dropped) < len(optional) - 1:
        least, name = min((loss([*dropped, n]), n) for n in optional if n not in dropped)
        if least > best:
            break
        best = least
        dropped.append(name)
    return [name for name in optional if name not in dropped]
