"""How two runs' volumes differ, and which differences are more than rescanning explains."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from scipy import special

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, warning

Summary = Mapping[str, Any]

#: The chance of any false change among the main volumes, and of any among the others.
_MAIN_ALARMS, _OTHER_ALARMS = 0.04, 0.02

#: The main volumes, which most studies follow, are the classes and the structures named like this.
_MAIN_STRUCTURES = re.compile(r"lateral.?ventricle", re.IGNORECASE)

#: Now and then another structure jumps, so its differences have the tails of Student's t.
_OTHER_DEGREES = 10

#: Runs that differ in one of these settings measure different things.
_MUST_AGREE = {
    "atlas_sha256": "atlas",
    "contrast": "contrast",
    "classes": "number of classes",
    "pv": "setting of --no-pv",
    "model_sha256": "lesion model",
    "threshold": "threshold",
}

#: Runs that differ in one of these may differ by more than rescanning does.
_SHOULD_AGREE = ("bias", "bias_smoothness", "neighbours", "beta", "beta_max", "outliers_apart")


def check_comparable(runs: Sequence[tuple[str, Summary]]) -> None:
    """`runs` are the two, each with its name."""
    (one_name, first), (other_name, second) = runs
    names, both = f"{one_name} and {other_name}", (first, second)
    if first["pipeline"] != second["pipeline"]:
        raise InputError(
            f"{names} are runs of another pipeline, {first['pipeline']} and {second['pipeline']}; "
            "fit both scans with one."
        )
    for key, what in _MUST_AGREE.items():
        one, other = (each["settings"].get(key) for each in both)
        # What is built in changes with the release, which gets a caution.
        built_in = key == "atlas_sha256" and all(map(_has_built_in_priors, both))
        if one != other and not built_in:
            values = "" if key.endswith("sha256") else f", {one or 'none'} and {other or 'none'}"
            raise InputError(f"{names} differ in their {what}{values}; fit both scans alike.")
    if first["classes"] != second["classes"]:
        raise InputError(f"{names} have other classes; fit both scans alike.")
    for name, run in runs:
        if run["classes"] and "volumes" not in run:
            raise InputError(
                f"{name} is of an earlier release; run gmrfseg export on its posterior.h5."
            )
        if not any(row["repeat_sd"] for row in run.get("volumes", ())):
            raise InputError(
                f"{name} is a run of {run['pipeline']}, whose volumes have no repeat_sd; compare "
                "runs of potts or lesion."
            )


def _has_built_in_priors(run: Summary) -> bool:
    return bool(run["inputs"].get("atlas") == "built-in")


def cautions(runs: Sequence[tuple[str, Summary]]) -> Iterator[Finding]:
    for name, run in runs:
        if run["quality"] != "good":
            codes = ", ".join(f["code"] for f in run["findings"] if f["level"] == "doubt")
            yield warning("doubtful_run", f"{name} is doubtful ({codes}), and so is any change.")
    both = first, second = [run for _, run in runs]
    unlike = [
        key for key in _SHOULD_AGREE if first["settings"].get(key) != second["settings"].get(key)
    ]
    unlike += [
        key
        for key in ("mask", "lesions", "flair")
        if bool(first["inputs"].get(key)) != bool(second["inputs"].get(key))
    ]
    if first["version"] != second["version"]:
        unlike.append("gmrfseg's version")
    if first["settings"].get("atlas_sha256") != second["settings"].get("atlas_sha256"):
        unlike.append("the built-in model of anatomy")
    sizes = zip(*(sorted(run["voxel_mm"]) for run in both), strict=True)
    if not all(math.isclose(*pair, rel_tol=0.1) for pair in sizes):
        unlike.append("voxel size")
    if unlike:
        yield warning(
            "runs_differ",
            f"The runs differ in {', '.join(unlike)}, which can move a volume by more than "
            "rescanning does.",
        )


def changes(first: Summary, second: Summary) -> list[dict[str, Any]]:
    """A row for each class, and then for each structure that both have."""
    rows = [
        _change(kind, before, after)
        for kind, key in (("class", "volumes"), ("structure", "structures"))
        for before, after in product(first.get(key, ()), second.get(key, ()))
        if before["index"] == after["index"]
    ]
    for main, chance in ((True, _MAIN_ALARMS), (False, _OTHER_ALARMS)):
        family = [row for row in rows if main == _is_main(row["kind"], row["name"])]
        for row, passed in zip(
            family, _holm([row["p_value"] for row in family], chance), strict=True
        ):
            row["changed"] = passed
    return rows


def _is_main(kind: str, name: str) -> bool:
    return kind == "class" or bool(_MAIN_STRUCTURES.search(name))


def _change(kind: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    change, sd = (
        after["volume_ml"] - before["volume_ml"],
        math.hypot(before["repeat_sd"], after["repeat_sd"]),
    )
    degrees = math.inf if _is_main(kind, before["name"]) else _OTHER_DEGREES
    return {
        "kind": kind,
        "index": before["index"],
        "name": before["name"],
        "first_ml": before["volume_ml"],
        "second_ml": after["volume_ml"],
        "change_ml": change,
        "change_percent": 100 * change / before["volume_ml"] if before["volume_ml"] else None,
        "sd": sd,
        "q025": change - 1.96 * sd,
        "q975": change + 1.96 * sd,
        "z": change / sd,
        "p_value": 2 * float(special.stdtr(degrees, -abs(change) / sd)),
    }


def _holm(p_values: Sequence[float], chance: float) -> list[bool]:
    """The tests that pass, with at most this `chance` that any does so falsely (Holm 1979)."""
    last = -1.0
    for rank, p in enumerate(sorted(p_values)):
        if p > chance / (len(p_values) - rank):
            break
        last = p
    return [p <= last for p in p_values]
