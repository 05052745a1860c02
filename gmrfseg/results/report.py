"""``report.html``: one page that needs no other file."""

import base64
import io
from pathlib import PurePath
from typing import Any

from matplotlib.figure import Figure

from gmrfseg.mcmc.diagnostics import RHAT_LIMIT
from gmrfseg.results.figures import criterion
from gmrfseg.results.outputs import Outputs
from gmrfseg.results.pages import render
from gmrfseg.results.planes import planes
from gmrfseg.results.summary import class_table, verdict, volume_table


def render_report(outputs: Outputs, summary: dict[str, Any]) -> str:
    posterior, pictures = outputs.posterior, outputs.pictures()
    if "criterion" in summary:
        pictures["criterion"] = criterion(outputs)
    return render(
        outputs.TEMPLATE,
        title=PurePath(summary["inputs"].get("manifest") or summary["inputs"]["scan"]).name,
        summary=summary,
        verdict=verdict(summary),
        classes=[
            row | volume
            for row, volume in zip(class_table(posterior), volume_table(posterior), strict=True)
        ],
        views=[view.name for view in planes(outputs.study)],
        pictures={name: _embed(figure) for name, figure in pictures.items()},
        tables=outputs.tables(),
        rhat_limit=RHAT_LIMIT,
    )


def _embed(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
