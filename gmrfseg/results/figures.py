"""The report's figures. They hold no user's text: names and legends are in the page."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike, NDArray

from gmrfseg.mcmc.diagnostics import scalars
from gmrfseg.mcmc.posterior import Posterior
from gmrfseg.results.maps import Maps
from gmrfseg.results.planes import Plane

#: A voxel lies outside the 95% credible band of a margin if its class is at least this probable.
CREDIBLE = 0.975

_WIDTH = 11.0
_HISTOGRAM_SITES = 400_000
_MOST_TRACES = 12
_MOST_HISTOGRAMS = 4


def overlays(views: list[Plane], maps: Maps, colours: list[str]) -> Figure:
    """The scan, and below or beside it the most probable class."""
    figure, rows = _slice_panels(views, 2) if len(views) > 1 else _slice_panels(views * 2, 1)
    rows = rows if len(views) > 1 else [[axes] for axes in rows[0]]
    window = _window(views)
    for view, plain, tinted in zip(views, *rows, strict=True):
        for axes in (plain, tinted):
            _draw(axes, view, view.scan, "gray", window)
        limits = (0.5, len(colours) + 0.5)
        _draw(tinted, view, view.show(maps.dseg), ListedColormap(colours), limits).set_alpha(0.6)
    return figure


def margins(views: list[Plane], maps: Maps) -> Figure:
    """The borders between classes, within the band of voxels whose class is in doubt."""
    figure, (row,) = _slice_panels(views, 1)
    window, doubtful = _window(views), maps.probseg.max(axis=0) < CREDIBLE
    for view, axes in zip(views, row, strict=True):
        _draw(axes, view, view.scan, "gray", window)
        band = np.where(view.show(doubtful) > 0, 1, np.nan)
        _draw(axes, view, band, ListedColormap(["#e69f00"]), (0, 1)).set_alpha(0.65)
        axes.add_collection(
            LineCollection(_borders(view, view.show(maps.dseg)), colors="#d50000", lw=1)
        )
    return figure


def site_map(
    views: list[Plane], values: NDArray[np.float32], colours: str, limits: tuple[float, float]
) -> Figure:
    """One map in each plane, with a colour bar."""
    figure, (row,) = _slice_panels(views, 1, right=0.92)
    for view, axes in zip(views, row, strict=True):
        image = _draw(axes, view, view.show(values), colours, limits)
    bar = figure.colorbar(image, cax=figure.add_axes((0.93, 0.1, 0.015, 0.8)))
    bar.ax.tick_params(colors="white")
    return figure


def histograms(posterior: Posterior, maps: Maps, colours: list[str]) -> Figure:
    """Each channel's intensities, shared out by class probability, under the fitted Gaussians."""
    study = posterior.study
    some = slice(None, None, -(-len(study.voxels) // _HISTOGRAM_SITES))
    raw = study.values[:_MOST_HISTOGRAMS, some].astype(np.float64)
    means = {name: trace.mean(axis=(0, 1)) for name, trace in posterior.traces.items()}
    shares = means.get("pure_share", means["volume_ml"] / means["volume_ml"].sum())
    figure = Figure((_WIDTH, 3.2))
    panels = figure.subplots(1, len(raw), squeeze=False, gridspec_kw=_padding(0.03, 0.17))[0]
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


def traces(posterior: Posterior) -> Figure:
    """The first parameters that vary, and the one that converged worst; a line for each chain."""
    estimates = posterior.estimates
    draws = {name: trace for name, trace in scalars(posterior.traces) if estimates[name].sd > 0}
    shown = [
        name
        for name in draws
        if name.startswith(("beta", "alpha", "tau", "mu", "sigma[1", "volume"))
    ]
    worst = max(draws, key=lambda name: estimates[name].rhat or 0, default=None)
    shown = list(dict.fromkeys([*shown[: _MOST_TRACES - 1], *filter(None, [worst])]))
    rows = max(-(-len(shown) // 3), 1)
    figure = Figure((_WIDTH, 1.6 * rows + 0.3))
    layout = _padding(0.08, 0.2 / rows) | {"top": 1 - 0.16 / rows, "hspace": 0.6, "wspace": 0.3}
    grid = figure.add_gridspec(rows, 3, **layout)
    for place, name in enumerate(shown):
        axes = figure.add_subplot(grid[place])
        axes.plot(draws[name].T, lw=0.6)
        axes.set_title(name, fontsize=10, y=1)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.locator_params(nbins=3)
        axes.tick_params(labelsize=8)
    return figure


def _window(views: list[Plane]) -> tuple[float, float]:
    inside = np.concatenate([view.scan[view.sites >= 0] for view in views])
    return float(np.quantile(inside, 0.002)), float(np.quantile(inside, 0.998))


def _borders(view: Plane, labels: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """The edges between unlike pixels, each as its two ends in mm."""
    pixel = np.divide(view.size_mm, labels.shape[::-1])
    edges = []
    for axis, first_end in ((0, (0, 1)), (1, (1, 0))):
        corners = np.argwhere(np.abs(np.diff(labels, axis=axis)) > 0)[:, ::-1]
        edges += list(np.stack([corners + first_end, corners + 1], axis=1) * pixel)
    return edges


def _padding(left: float, bottom: float) -> dict[str, float]:
    return {"left": left, "right": 0.98, "bottom": bottom, "top": 0.97}


def _undo_rounding(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Spread each grey level over its width, or the histogram would be a comb."""
    steps = np.diff(np.unique(values))
    width = min(np.median(steps), values.std() / 4) if len(steps) else 1.0
    return np.asarray(values + width * np.random.default_rng(0).uniform(-0.5, 0.5, len(values)))


def _slice_panels(
    views: list[Plane], rows: int, right: float = 1.0
) -> tuple[Figure, list[list[Axes]]]:
    """Panels in which a millimetre has the same length in every plane."""
    widths, heights = np.transpose([view.size_mm for view in views])
    height = float(np.clip(_WIDTH * right * heights.max() / widths.sum(), 1.5, 5.5))
    figure = Figure((_WIDTH, height * rows), facecolor="black")
    layout = {"left": 0, "right": right, "bottom": 0, "top": 1, "wspace": 0.02, "hspace": 0.02}
    panels = figure.subplots(
        rows, len(views), squeeze=False, width_ratios=widths, gridspec_kw=layout
    )
    for row in panels:
        for view, axes in zip(views, row, strict=True):
            axes.set_axis_off()
            for x, letter in ((0.02, view.left), (0.95, view.right)):
                axes.text(x, 0.5, letter, color="white", transform=axes.transAxes)
    return figure, [list(row) for row in panels]


def _draw(
    axes: Axes,
    view: Plane,
    pixels: ArrayLike,
    colours: str | ListedColormap,
    limits: tuple[float, float],
) -> AxesImage:
    return axes.imshow(
        pixels,
        cmap=colours,
        clim=limits,
        origin="lower",
        extent=(0, view.size_mm[0], 0, view.size_mm[1]),
        interpolation="nearest",
        interpolation_stage="data",
    )
