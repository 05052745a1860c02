"""The figures of the gmm report."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from gmrfseg.runs.classes import MixtureOutputs
from gmrfseg.runs.report.figures import draw, outline, slice_panels, window
from gmrfseg.runs.report.layers import usual_layers
from gmrfseg.runs.report.mixtures import mixture_pictures
from gmrfseg.runs.report.planes import Plane, planes

#: A voxel lies outside the 95% credible band of a margin if its class is at least this probable.
CREDIBLE = 0.975


def pictures(outputs: MixtureOutputs) -> dict[str, Figure]:
    views = planes(outputs.record)
    return mixture_pictures(outputs, views) | {"margins": _margins(views, outputs)}


def _margins(views: list[Plane], maps: MixtureOutputs) -> Figure:
    """The borders between classes, within the band of voxels whose class is in doubt."""
    figure, (row,) = slice_panels(views, 1)
    grey, doubtful = window(views), maps.probseg.max(axis=0) < CREDIBLE
    for view, axes in zip(views, row, strict=True):
        draw(axes, view, view.scan, "gray", grey)
        band = np.where(view.show(doubtful) > 0, 1, np.nan)
        draw(axes, view, band, ListedColormap(["#e69f00"]), (0, 1)).set_alpha(0.65)
        outline(axes, view, view.show(maps.dseg), "#d50000")
    return figure


layers = usual_layers
