"""The kinetic report's figures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmrfseg.pipelines.kinetic.outputs import KineticOutputs
from gmrfseg.pipelines.kinetic.record import Curves
from gmrfseg.runs.classes import class_table
from gmrfseg.runs.report.figures import WIDTH, entropy, overlays, padding, site_map, traces
from gmrfseg.runs.report.layers import Layer, scan_layer, usual_layers
from gmrfseg.runs.report.planes import planes

_COLUMNS = 4


def pictures(outputs: KineticOutputs) -> dict[str, Figure]:
    views = planes(outputs.record)
    colours = [row["color"] for row in class_table(outputs.posterior)]
    figures = {
        "overlays": overlays(views, outputs, colours),
        "entropy": entropy(views, outputs),
        "input": _input(outputs),
        "curves": _curves(outputs, colours),
        "traces": traces(outputs.posterior, ("beta", *outputs.parameters[:1])),
    }
    for key, colour_map in _shown_maps(outputs):
        values = outputs.at_sites(key)[0]
        low, high = np.quantile(values, [0.01, 0.99])
        figures[key] = site_map(views, values, colour_map, (min(low, 0), max(high, 1e-9)))
    return figures


def _shown_maps(outputs: KineticOutputs) -> list[tuple[str, str]]:
    """The chief rates and their SDs, each with its colours."""
    names = (outputs.parameters[0], *(n for n in ("VT", "Ki", "BPND") if n in outputs))[:2]
    return [pair for name in names for pair in ((name, "viridis"), (f"{name}_sd", "magma"))]


def _input(outputs: KineticOutputs) -> Figure:
    """The whole curve, and its start."""
    stored, figure = Curves.read(outputs.record.constants), Figure((WIDTH, 2.6))
    times, values, end = (
        stored.input_times,
        stored.input_values,
        stored.frame_ends[-1],
    )
    early = min(3 * max(times[values.argmax()], 1), end)
    for axes, last in zip(
        figure.subplots(1, 2, gridspec_kw=padding(0.08, 0.2)), (end, early), strict=True
    ):
        axes.plot(times, values, ".-", color="#b3261e", lw=1, ms=3)
        axes.set(xlim=(times[0], last), xlabel="minutes")
        _plain(axes)
    return figure


def _curves(outputs: KineticOutputs, colours: list[str]) -> Figure:
    stored, posterior = Curves.read(outputs.record.constants), outputs.posterior
    times = (stored.frame_starts + stored.frame_ends) / 2
    fitted, sds = posterior.mean("curves"), posterior.sd("curves")
    noise, tissue = (posterior.traces[n].mean(axis=(0, 1)) for n in ("noise_sigma", "sigma"))
    rows = -(-len(colours) // _COLUMNS)
    figure = Figure((WIDTH, 2 * rows + 0.2))
    layout = padding(0.07, 0.14 / rows) | {"top": 1 - 0.12 / rows, "hspace": 0.4, "wspace": 0.3}
    grid = figure.add_gridspec(rows, _COLUMNS, **layout)
    for k, colour in enumerate(colours):
        axes, size = figure.add_subplot(grid[k]), outputs.sizes[k]
        axes.fill_between(
            times, *(fitted[k] + np.outer([-1.96, 1.96], sds[k])), color=colour, alpha=0.4
        )
        axes.plot(times, fitted[k], color=colour, lw=1.5)
        if size >= 1:
            errors = 1.96 * (tissue if k else noise) / np.sqrt(size)
            axes.errorbar(times, outputs.observed[k], errors, fmt="k.", ms=3, lw=0.5)
        axes.set_title(f"{k + 1}: {size:,.0f} voxels", fontsize=10, y=1)
        _plain(axes)
    return figure


def _plain(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8)


def layers(outputs: KineticOutputs) -> list[Layer]:
    stored = Curves.read(outputs.record.constants)
    durations = stored.frame_ends - stored.frame_starts
    activity = (durations / durations.sum()).astype(np.float32) @ outputs.record.values
    rates = [
        Layer.of_values(key.replace("_sd", "'s SD"), outputs.at_sites(key)[0], colour_map)
        for key, colour_map in _shown_maps(outputs)
    ]
    return [scan_layer(activity), *rates, *usual_layers(outputs)[1:]]
