"""The figures of a mixture's report."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from gmrfseg.results.figures import (
    WIDTH,
    draw,
    entropy,
    outline,
    overlays,
    padding,
    site_map,
    slice_panels,
    traces,
    window,
)
from gmrfseg.results.mixture.outputs import MixtureOutputs
from gmrfseg.results.planes import Plane, planes
from gmrfseg.results.summary import class_table

#: A voxel lies outside the 95% credible band of a margin if its class is at least this probable.
CREDIBLE = 0.975

_HISTOGRAM_SITES = 400_000
_MOST_HISTOGRAMS = 4


def pictures(maps: MixtureOutputs) -> dict[str, Figure]:
    views, colours = planes(maps.study), [row["color"] for row in class_table(maps.posterior)]
    figures = {
        "overlays": overlays(views, maps, colours),
        "entropy": entropy(views, maps),
        "histograms": _histograms(maps, colours),
        "traces": traces(maps.posterior, ("beta", "alpha", "tau", "mu", "sigma[1", "volume")),
    }
    if maps.study.pipeline == "gmm":
        figures["margins"] = _margins(views, maps)
    if "bias" in maps:
        reach = max(float(np.abs(maps.bias[0] - 1).max()), 0.1)
        figures["bias"] = site_map(views, maps.bias[0], "RdBu_r", (1 - reach, 1 + reach))
    return figures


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


def _histograms(maps: MixtureOutputs, colours: list[str]) -> Figure:
    """Each channel's intensities, shared out by class probability, under the fitted Gaussians."""
    posterior, study = maps.posterior, maps.study
    some = slice(None, None, -(-len(study.voxels) // _HISTOGRAM_SITES))
    raw = study.values[:_MOST_HISTOGRAMS, some].astype(np.float64)
    means = {name: trace.mean(axis=(0, 1)) for name, trace in posterior.traces.items()}
    shares = means.get("pure_share", means["volume_ml"] / means["volume_ml"].sum())
    figure = Figure((WIDTH, 3.2))
    panels = figure.subplots(1, len(raw), squeeze=False, gridspec_kw=padding(0.03, 0.17))[0]
    for channel, (axes, values) in enumerate(zip(panels, raw, strict=True)):
        values = _undo_rounding(values)
        values = values / maps.bias[channel, some] if "bias" in maps else values
        low, high = np.quantile(values, [0.001, 0.999])
        bins = int(np.clip(np.sqrt(len(values)) / 1.5, 10, 120))
        edges = np.linspace(low - 0.05 * (high - low), high + 0.05 * (high - low), bins + 1)
        fine, below = np.linspace(edges[0], edges[-1], 400), np.zeros(len(edges) - 1)
        for k, colour in enumerate(colours):
            above = below + np.histogram(values, edges, weights=maps.probseg[k, some])[0]
            axes.stairs(above, edges, baseline=below, fill=True, color=colour, alpha=0.75, lw=0)
            mean, sd = (np.atleast_1d(means[name][k])[channel] for name in ("mu", "sigma"))
            height = shares[k] * len(values) * (edges[1] - edges[0]) / (sd * np.sqrt(2 * np.pi))
            axes.plot(fine, height * np.exp(-0.5 * ((fine - mean) / sd) ** 2), "k", lw=1)
            below = above
        axes.set(xlabel=f"channel {channel + 1}" if len(raw) > 1 else "intensity", yticks=[])
        axes.set_ylim(bottom=0)
        axes.spines[["left", "top", "right"]].set_visible(False)
    return figure


def _undo_rounding(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Spread each grey level over its width, or the histogram would be a comb."""
    steps = np.diff(np.unique(values))
    width = min(np.median(steps), values.std() / 4) if len(steps) else 1.0
    return np.asarray(values + width * np.random.default_rng(0).uniform(-0.5, 0.5, len(values)))
