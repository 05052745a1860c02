"""A run in words and numbers: the summary, its warnings, and the tables."""

import colorsys
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from gmrfseg.mcmc.diagnostics import RHAT_LIMIT
from gmrfseg.mcmc.posterior import Posterior
from gmrfseg.results.outputs import Outputs

#: The words by which a batch knows this warning from those that mark a scan out.
ON_BOUND = "rests on its prior's bound"

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
_PALETTE = ("#0072b2", "#009e73", "#f0e442", "#d55e00", "#cc79a7", "#56b4e9", "#e69f00")


def summarise(outputs: Outputs) -> dict[str, Any]:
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
        "on_bound": _on_bound(posterior),
        "notes": study.notes,
        "warnings": [*study.warnings, *_warnings(posterior), *outputs.warnings()],
        **outputs.summary(),
        **(
            {} if criteria is None else {"criterion": {f"{k:.0f}": v for k, v in criteria.tolist()}}
        ),
        "parameters": {name: asdict(estimate) for name, estimate in posterior.estimates.items()},
    }


def verdict(summary: dict[str, Any]) -> str:
    """A plain word on convergence."""
    parameters = summary["parameters"]
    chains = summary["settings"]["chains"]
    run = f"{chains} chain{'s' * (chains != 1)} of {summary['draws']} draws"
    if any(estimate["rhat"] is None for estimate in parameters.values()):
        return f"Not converged: {run} are too few to tell."
    rhat = max(estimate["rhat"] for estimate in parameters.values())
    ess = min(estimate["ess"] for estimate in parameters.values())
    word = "Converged" if summary["converged"] else "Not converged"
    return f"{word}: the largest R-hat is {rhat:.3f} and the smallest ESS {ess:.0f}, from {run}."


def rounded(value: float, sd: float) -> str:
    """`value` to the second digit of its SD, and to at most seven digits of its own."""
    error = max(sd, 1e-5 * abs(value))
    if error == 0:
        return "0"
    decimals = 1 - int(np.floor(np.log10(error)))
    return f"{value:.{max(decimals, 0)}f}" if decimals <= 8 else f"{value:.4g}"


def class_table(posterior: Posterior) -> list[dict[str, Any]]:
    """The rows of ``dseg.tsv``."""
    return [
        {"index": index, "name": name, "color": _colour(index - 1)}
        for index, name in enumerate(posterior.class_names, 1)
    ]


def volume_table(posterior: Posterior) -> list[dict[str, Any]]:
    """The rows of ``volumes.tsv``."""
    rows = []
    for index, name in enumerate(posterior.class_names, 1):
        volume = posterior.estimates[f"volume_ml[{index}]"]
        spread = {"sd": volume.sd, "q025": volume.q025, "q975": volume.q975}
        rows.append({"index": index, "name": name, "volume_ml": volume.mean} | spread)
    return rows


def _colour(position: int) -> str:
    if position < len(_PALETTE):
        return _PALETTE[position]
    # Steps of the golden ratio keep any number of hues apart.
    rgb = colorsys.hsv_to_rgb(position * 0.618034 % 1, 0.7, (0.95, 0.7, 0.5)[position % 3])
    return "#" + "".join(f"{round(255 * part):02x}" for part in rgb)


def _on_bound(posterior: Posterior) -> list[str]:
    """The parameters whose mean lies within two SDs of their prior's upper bound."""
    estimates = posterior.estimates
    return [
        name
        for name, bound in posterior.study.bounds.items()
        if bound - estimates[name].mean <= max(2 * estimates[name].sd, 1e-3 * bound)
    ]


def _warnings(posterior: Posterior) -> Iterator[str]:
    study, estimates = posterior.study, posterior.estimates
    if not posterior.complete:
        yield "These results are partial: the run was stopped early. Continue it with --resume."
    worst = max(estimates, key=lambda name: estimates[name].rhat or np.inf)
    if (rhat := estimates[worst].rhat) is None:
        yield "There are too few draws to judge convergence; raise --draws."
    elif not estimates[worst].converged:
        yield (
            f"The chains have not converged: R-hat is {rhat:.3f} for {worst}, above {RHAT_LIMIT}. "
            f"Raise --warmup and --draws{', or ask for fewer classes' * bool(study.class_names)}."
        )
    for name in _on_bound(posterior):
        yield (
            f"The estimate of {name} {ON_BOUND} of {study.bounds[name]:g}, as is "
            f"usual for real anatomy; --{name}-max moves the bound."
        )
