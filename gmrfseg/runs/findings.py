"""Findings as ``summary.json`` and ``posterior.h5`` hold them, in each version of those files."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from gmrfseg.base.findings import Finding, Level, gravest_first, note, warning, warnings_among

#: Files of format version 1 hold sentences without codes. Their wording can no longer change, so
#: these words tell the few that are no plain warnings. The first that a sentence holds counts.
_VERSION_1: tuple[tuple[str, str, Level], ...] = (
    ("In training: ", "odd_training", "warning"),
    ("looks like a whole head", "whole_head", "doubt"),
    ("poorly, so the brain mask may be wrong", "registration_failed", "doubt"),
    ("seems to have failed, so the lesions", "registration_failed", "doubt"),
    ("lacks the contrast of a FLAIR", "wrong_contrast", "doubt"),
    ("a curve taken from it lacks its peak", "input_peak_missed", "doubt"),
    ("taken as independent, so the SDs are too small", "errors_not_independent", "doubt"),
    ("too few draws to judge", "too_few_draws", "doubt"),
    ("The chains have not converged", "not_converged", "doubt"),
    ("Every voxel is in the noise class", "all_noise", "doubt"),
    ("which is implausible; check that the scan", "implausible_k1", "doubt"),
    ("rests on its prior's bound", "on_bound", "note"),
)


def stored_form(findings: Iterable[Finding]) -> dict[str, list[Any]]:
    """The findings, and their messages alone. A doubt is among the warnings too."""
    ordered = gravest_first(findings)
    return {
        "findings": [_stored(finding) for finding in ordered],
        "notes": [finding.message for finding in ordered if finding.level == "note"],
        "warnings": warnings_among(ordered),
    }


def findings_in(stored: Mapping[str, Any]) -> list[Finding]:
    """Undo `stored_form`, or give codes to the sentences of version 1."""
    if "findings" in stored:
        return [
            Finding(**each | {"structures": tuple(each.get("structures", ()))})
            for each in stored["findings"]
        ]
    notes = [note("uncoded", message) for message in stored.get("notes", ())]
    return gravest_first([*map(_coded, stored["warnings"]), *notes])


def quality(findings: Iterable[Finding]) -> str:
    return "doubtful" if any(finding.level == "doubt" for finding in findings) else "good"


def _stored(finding: Finding) -> dict[str, Any]:
    """With its value, limit and structures only where they apply."""
    fields = asdict(finding) | {"structures": list(finding.structures) or None}
    return {name: each for name, each in fields.items() if each is not None}


def _coded(message: str) -> Finding:
    for words, code, level in _VERSION_1:
        if words in message:
            return Finding(code, level, message)
    return warning("uncoded", message)
