"""A run in words and numbers: its summary, and the verdict on its convergence."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from gmrfseg.base.findings import Finding
from gmrfseg.base.words import counted
from gmrfseg.runs.checks import on_bound
from gmrfseg.runs.findings import quality, stored_form
from gmrfseg.runs.outputs import Outputs


def summarise(outputs: Outputs, findings: Sequence[Finding]) -> dict[str, Any]:
    """The content of ``summary.json``."""
    posterior, study = outputs.posterior, outputs.study
    criteria = study.constants.get("criterion")
    return {
        "version": study.version,
        "pipeline": study.pipeline,
        "inputs": study.inputs,
        "settings": study.settings,
        "seed": study.settings["seed"],
        "voxels": len(study.voxels),
        "classes": posterior.class_names,
        "warmup": posterior.chains[0].iteration - posterior.draws,
        "draws": posterior.draws,
        "complete": posterior.complete,
        "converged": all(estimate.converged for estimate in posterior.estimates.values()),
        "on_bound": on_bound(posterior),
        "quality": quality(findings),
        **stored_form(findings),
        **outputs.summary(),
        **(
            {} if criteria is None else {"criterion": {f"{k:.0f}": v for k, v in criteria.tolist()}}
        ),
        "parameters": {name: asdict(estimate) for name, estimate in outputs.estimates.items()},
    }


def verdict(summary: dict[str, Any]) -> str:
    """A plain word on convergence."""
    parameters = summary["parameters"]
    chains = summary["settings"]["chains"]
    run = f"{counted(chains, 'chain')} of {summary['draws']} draws"
    if any(estimate["rhat"] is None for estimate in parameters.values()):
        return f"Not converged: {run} are too few to tell."
    rhat = max(estimate["rhat"] for estimate in parameters.values())
    ess = min(estimate["ess"] for estimate in parameters.values())
    word = "Converged" if summary["converged"] else "Not converged"
    return f"{word}: the largest R-hat is {rhat:.3f} and the smallest ESS {ess:.0f}, from {run}."
