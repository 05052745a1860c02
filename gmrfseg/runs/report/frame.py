"""``report.html``: one page that needs no other file."""

import base64
import io
from pathlib import PurePath
from typing import Any

from matplotlib.figure import Figure

from gmrfseg.inference.mcmc.diagnostics import RHAT_LIMIT
from gmrfseg.runs.classes import class_table, colour_of, intervals_in_words, volume_in_words
from gmrfseg.runs.outputs import Outputs
from gmrfseg.runs.pipeline import Pipeline
from gmrfseg.runs.report.citations import Citations
from gmrfseg.runs.report.explorer import explorer
from gmrfseg.runs.report.figures import criterion
from gmrfseg.runs.report.layers import usual_layers
from gmrfseg.runs.report.pages import render
from gmrfseg.runs.report.planes import planes
from gmrfseg.runs.summary import verdict

#: The pictures and the viewer's volumes share so many bytes, which keeps the page under 5 MB.
_MOST_BYTES, _LEAST_ROOM = 4_600_000, 300_000


def draw_report(pipeline: Pipeline, outputs: Outputs) -> dict[str, Any]:
    """The pictures and the viewer, which take most of a report's time, and need no summary."""
    report = pipeline.part("report")
    pictures = report.pictures(outputs)
    if "criterion" in outputs.study.constants:
        pictures["criterion"] = criterion(outputs)
    embedded = {name: _embed(figure) for name, figure in pictures.items()}
    room = max(_MOST_BYTES - sum(map(len, embedded.values())), _LEAST_ROOM)
    layers = getattr(report, "layers", usual_layers)(outputs)
    return {
        "views": [view.name for view in planes(outputs.study)],
        "pictures": embedded,
        "explorer": explorer(outputs.study, layers, room),
    }


def render_report(
    pipeline: Pipeline, outputs: Outputs, summary: dict[str, Any], drawn: dict[str, Any]
) -> str:
    return render(
        pipeline.template,
        title=PurePath(summary["inputs"].get("manifest") or summary["inputs"]["scan"]).name,
        summary=summary,
        verdict=verdict(summary),
        volume_in_words=volume_in_words,
        intervals_in_words=intervals_in_words,
        classes=[
            row | volume
            for row, volume in zip(class_table(outputs.posterior), outputs.volumes(), strict=True)
        ],
        cite=Citations(),
        tables=outputs.tables(),
        rhat_limit=RHAT_LIMIT,
        colour_of=colour_of,
        **drawn,
    )


def _embed(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
