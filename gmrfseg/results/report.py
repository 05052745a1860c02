"""``report.html``: one page that needs no other file."""

import base64
import io
from pathlib import PurePath
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from gmrfseg.mcmc.diagnostics import RHAT_LIMIT
from gmrfseg.mcmc.posterior import Posterior
from gmrfseg.results import figures
from gmrfseg.results.maps import Maps
from gmrfseg.results.planes import planes
from gmrfseg.results.summary import class_table, rounded, verdict, volume_table


def render_report(posterior: Posterior, maps: Maps, summary: dict[str, Any]) -> str:
    classes = class_table(posterior)
    colours = [row["color"] for row in classes]
    views = planes(posterior.study)
    pictures = {
        "overlays": _embed(figures.overlays(views, maps, colours)),
        "entropy": _embed(
            figures.site_map(views, maps.entropy, "inferno", (0, max(1, maps.entropy.max())))
        ),
        "histograms": _embed(figures.histograms(posterior, maps, colours)),
        "traces": _embed(figures.traces(posterior)),
    }
    if posterior.study.pipeline == "gmm":
        pictures["margins"] = _embed(figures.margins(views, maps))
    if "bias" in maps:
        reach = max(float(np.abs(maps.bias[0] - 1).max()), 0.1)
        pictures["bias"] = _embed(
            figures.site_map(views, maps.bias[0], "RdBu_r", (1 - reach, 1 + reach))
        )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gmrfseg.results"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["rounded"] = rounded
    return environment.get_template("report.html").render(
        title=PurePath(summary["inputs"]["scan"]).name,
        summary=summary,
        verdict=verdict(summary),
        classes=[
            row | volume for row, volume in zip(classes, volume_table(posterior), strict=True)
        ],
        views=[view.name for view in views],
        pictures=pictures,
        rhat_limit=RHAT_LIMIT,
    )


def _embed(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
