"""The figures of the potts report."""

import numpy as np
from matplotlib.figure import Figure

from gmrfseg.pipelines.potts.outputs import PottsOutputs
from gmrfseg.runs.report.figures import site_map
from gmrfseg.runs.report.mixtures import mixture_pictures
from gmrfseg.runs.report.planes import planes


def pictures(outputs: PottsOutputs) -> dict[str, Figure]:
    views = planes(outputs.study)
    if "bias" not in outputs:
        return mixture_pictures(outputs, views)
    reach = max(float(np.abs(outputs.bias[0] - 1).max()), 0.1)
    bias = site_map(views, outputs.bias[0], "RdBu_r", (1 - reach, 1 + reach))
    return mixture_pictures(outputs, views, outputs.bias) | {"bias": bias}
