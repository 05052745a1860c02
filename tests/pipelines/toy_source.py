"""A toy source of priors: each half of the first axis is likely a class of its own."""

import numpy as np

from gmrfseg.anatomy.anatomy import Origin
from gmrfseg.anatomy.priors.source import Priors


def halves(case, team):
    near = case.points[:, 0] < np.median(case.points[:, 0])
    chances = np.where([near, ~near], np.float32(0.99), np.float32(0.01))
    return Priors(["near", "far"], chances, Origin("Each half of the image had its own class."))
