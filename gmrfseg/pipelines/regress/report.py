"""The figures of a regression's report."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from gmrfseg.pipelines.regress.outputs import CLEAR, FITTED, RegressOutputs
from gmrfseg.runs.outputs import Rows
from gmrfseg.runs.report.figures import (
    WIDTH,
    draw,
    map_from_zero,
    outline,
    padding,
    site_map,
    slice_panels,
    traces,
    window,
)
from gmrfseg.runs.report.layers import Layer, scan_layer
from gmrfseg.runs.report.planes import plane, planes, turn_of

#: So many of the largest clusters have a picture.
_PICTURED = 4


def pictures(outputs: RegressOutputs) -> dict[str, Figure]:
    views, fitted = planes(outputs.record), FITTED[outputs.settings.family]
    figures = {
        "fitted": map_from_zero(views, outputs.at_sites(fitted), "inferno"),
        "traces": traces(outputs.posterior, ("level", "theta", "phi")),
    }
    for term in outputs.terms:
        mean, positive = (outputs.at_sites(f"{term}_{kind}") for kind in ("mean", "ppos"))
        figure = site_map(views, mean, *_scale(mean))
        signs = np.digitize(positive, [1 - CLEAR, CLEAR])
        if f"{term}_fdr" in outputs:
            signs = np.digitize(np.sign(outputs.at_sites(f"{term}_fdr")), [0, 1])
        for view, axes in zip(views, figure.axes, strict=False):
            outline(axes, view, view.show(signs), "black")
        figures[f"{term}_mean"] = figure
        figures[f"{term}_sd"] = map_from_zero(views, outputs.at_sites(f"{term}_sd"), "magma")
    found = outputs.tables().get("clusters", Rows((), [])).rows
    largest = sorted((r for r in found if r["term"] != "Intercept"), key=lambda r: -r["voxels"])
    for row in largest[:_PICTURED]:
        figures[f"{row['term']}_cluster{row['index']}"] = _cluster(outputs, row)
    return figures | {f"{term}_curve": _curve(*rows) for term, rows in outputs.curves().items()}


def layers(outputs: RegressOutputs) -> list[Layer]:
    found = [scan_layer(outputs.record.values[0])]
    for term in outputs.terms:
        mean, sd = (outputs.at_sites(f"{term}_{kind}") for kind in ("mean", "sd"))
        found += [
            Layer.of_values(term, mean, *_scale(mean)),
            Layer.of_values(f"{term}'s SD", sd, "magma"),
        ]
    return found


def _cluster(outputs: RegressOutputs, row: dict[str, Any]) -> Figure:
    """The term's discoveries on the mean image, in the planes through a cluster's peak."""
    record, effects = outputs.record, outputs.at_sites(f"{row['term']}_fdr")
    peak = np.linalg.solve(record.grid.affine_mm, [row["x"], row["y"], row["z"], 1])
    axes = [a for a in np.argsort(-turn_of(record)[:, 0]).tolist() if record.grid.shape[a] > 1]
    peak = np.rint(peak).astype(int)
    views = [plane(record, a, peak[a]) for a in axes] if len(axes) == 3 else planes(record)
    figure, (panels,) = slice_panels(views, 1)
    reach, shown = abs(row["peak"]), np.where(effects == 0, np.nan, effects)
    for view, panel in zip(views, panels, strict=True):
        draw(panel, view, view.scan, "gray", window(views))
        draw(panel, view, view.show(shown), "coolwarm", (-reach / 2, reach / 2))
    return figure


def _scale(effect: NDArray[Any]) -> tuple[str, tuple[float, float]]:
    """The colours and their limits: even about 0, for an effect of both signs."""
    low, high = np.quantile(effect, [0.001, 0.999]).tolist()
    if low > 0 or high < 0:
        return "viridis", (low, high)
    return "RdBu_r", (-max(high, -low), max(high, -low))


def _curve(values: NDArray[Any], mean: NDArray[Any], sd: NDArray[Any]) -> Figure:
    figure = Figure((WIDTH, 2.8))
    axes = figure.subplots(gridspec_kw=padding(0.08, 0.2))
    axes.fill_between(values, mean - 1.96 * sd, mean + 1.96 * sd, alpha=0.25, lw=0)
    axes.plot(values, mean)
    axes.axhline(0, color="grey", ls=":")
    axes.set(xlabel="covariate", ylabel="effect")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
