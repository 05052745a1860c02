"""A run in words and numbers: its summary, and the verdict on its convergence."""

from collections.abc import Sequence
from typing import Any

from gmrfseg.base.findings import Finding
from gmrfseg.base.words import counted
from gmrfseg.runs.checks import on_bound
from gmrfseg.runs.findings import quality, stored_form
from gmrfseg.runs.outputs import Outputs
from gmrfseg.runs.record import ClassChoice

#: So many independent draws fix an SD to about 7%, and the ends of a 95% interval to 0.14 SDs.
_ENOUGH_FOR_SDS, _ENOUGH_FOR_INTERVALS = 100, 400


def summarise(outputs: Outputs, findings: Sequence[Finding]) -> dict[str, Any]:
    """The content of ``summary.json``."""
    posterior, record = outputs.posterior, outputs.record
    choice = ClassChoice.find(record.constants)
    return {
        "version": record.version,
        "pipeline": record.pipeline,
        "inputs": record.inputs,
        "settings": record.settings,
        "seed": record.effort.seed,
        "voxels": len(record.voxels),
        "classes": posterior.class_names,
        "warmup": posterior.chains[0].iteration - posterior.draws,
        "draws": posterior.draws,
        "complete": posterior.complete,
        "converged": all(estimate.converged for estimate in outputs.estimates.values()),
        "on_bound": on_bound(posterior),
        "quality": quality(findings),
        **stored_form(findings),
        "voxel_mm": record.grid.spacing.tolist(),
        **({"volumes": volumes} if (volumes := outputs.volumes()) else {}),
        **outputs.summary(),
        **({"criterion": {f"{k:.0f}": v for k, v in choice.criterion.tolist()}} if choice else {}),
        "parameters": {
            name: estimate.stored_form() for name, estimate in outputs.estimates.items()
        },
    }


def verdict(summary: dict[str, Any]) -> str:
    """A plain word on convergence, and on what the draws are enough for; or a method with none."""
    if "method" in summary:
        return str(summary["method"])
    exempt = {"held", "resampled", "unjudged"}
    parameters = [p for p in summary["parameters"].values() if not p.keys() & exempt]
    chains = summary["settings"]["chains"]
    run = f"{counted(chains, 'chain')} of {summary['draws']} draws"
    if not parameters:
        draws = counted(chains * summary["draws"], "draw")
        return f"No chain was run, so none is judged: the result is from {draws} of a stored model."
    if any(estimate["rhat"] is None for estimate in parameters):
        return f"Not converged: {run} are too few to tell."
    rhat = max(estimate["rhat"] for estimate in parameters)
    ess = min(estimate["ess"] for estimate in parameters)
    figures = f"the largest R-hat is {rhat:.3f} and the smallest ESS {ess:.0f}, from {run}"
    if not summary["converged"]:
        return f"Not converged: {figures}."
    if ess >= _ENOUGH_FOR_INTERVALS:
        return f"Converged: {figures}. That is enough for maps, means and posterior intervals."
    enough, rough = "maps, means and SDs", "ends of posterior intervals"
    if ess < _ENOUGH_FOR_SDS:
        enough, rough = "maps and means", "posterior SDs and intervals"
    return f"Converged enough for {enough}: {figures}. For exact {rough}, raise --draws."
