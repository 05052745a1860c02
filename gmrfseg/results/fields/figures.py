"""The figures of the reports of regress and smooth."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from gmrfseg.results.fields.outputs import CLEAR, FITTED, RegressOutputs, SmoothOutputs
from gmrfseg.results.figures import (
    WIDTH,
    draw,
    outline,
    padding,
    site_map,
    slice_panels,
    traces,
    window,
)
from gmrfseg.results.planes import Plane, planes


def regress_pictures(outputs: RegressOutputs) -> dict[str, Figure]:
    views, fitted = planes(outputs.study), FITTED[outputs.study.settings["family"]]
    figures = {
        "fitted": _from_zero(views, outputs.at_sites(fitted), "inferno"),
        "traces": traces(outputs.posterior, ("level", "theta", "phi")),
    }
    for term in outputs.study.terms:
        mean, positive = (outputs.at_sites(f"{term}_{kind}") for kind in ("mean", "ppos"))
        low, high = np.quantile(mean, [0.001, 0.999])
        if low > 0 or high < 0:
            figure = site_map(views, mean, "viridis", (low, high))
        else:
            figure = site_map(views, mean, "RdBu_r", (-max(high, -low), max(high, -low)))
        for view, axes in zip(views, figure.axes, strict=False):
            outline(axes, view, view.show(np.digitize(positive, [1 - CLEAR, CLEAR])), "black")
        figures[f"{term}_mean"] = figure
        figures[f"{term}_sd"] = _from_zero(views, outputs.at_sites(f"{term}_sd"), "magma")
    return figures | {f"{term}_curve": _curve(*rows) for term, rows in outputs.curves().items()}


def smooth_pictures(outputs: SmoothOutputs) -> dict[str, Figure]:
    views, mean = planes(outputs.study), outputs.mean
    figure, rows = slice_panels(views, 2)
    for view, before, after in zip(views, *rows, strict=True):
        draw(before, view, view.scan, "gray", window(views))
        draw(after, view, view.show(mean), "gray", window(views))
    reach = 3 * outputs.posterior.estimates["sigma"].mean
    return {
        "mean": figure,
        "sd": _from_zero(views, outputs.sd, "magma"),
        "removed": site_map(views, outputs.study.values[0] - mean, "RdBu_r", (-reach, reach)),
        "traces": traces(outputs.posterior, ("",)),
    }


def _from_zero(views: list[Plane], values: NDArray[Any], colours: str) -> Figure:
    return site_map(views, values, colours, (0, float(np.quantile(values, 0.9995))))


def _curve(values: NDArray[Any], mean: NDArray[Any], sd: NDArray[Any]) -> Figure:
    figure = Figure((WIDTH, 2.8))
    axes = figure.subplots(gridspec_kw=padding(0.08, 0.2))
    axes.fill_between(values, mean - 1.96 * sd, mean + 1.96 * sd, alpha=0.25, lw=0)
    axes.plot(values, mean)
    axes.axhline(0, color="grey", ls=":")
    axes.set(xlabel="covariate", ylabel="effect")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
