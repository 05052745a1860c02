"""Whatever gmrfseg tells a user about a run. docs/findings.md lists every code.

Scripts may rely on a finding's code and level. Its message is for people, and may be reworded.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self, get_args

#: From the gravest.
Level = Literal["doubt", "warning", "note"]


@dataclass(frozen=True)
class Finding:
    """Where a check made it, the `value` that was beyond its `limit`, and what that concerns."""

    code: str
    level: Level
    message: str
    value: float | None = None
    limit: float | None = None
    structures: tuple[str, ...] = ()

    def measured(self, value: float, limit: float, *structures: str) -> Self:
        return replace(self, value=float(value), limit=float(limit), structures=structures)


def note(code: str, message: str) -> Finding:
    """A choice that was made for the user."""
    return Finding(code, "note", message)


def warning(code: str, message: str) -> Finding:
    """Something that is worth a look."""
    return Finding(code, "warning", message)


def doubt(code: str, message: str) -> Finding:
    """A reason not to use the result unchecked. The message names the cause and the remedy."""
    return Finding(code, "doubt", message)


def gravest_first(findings: Iterable[Finding]) -> list[Finding]:
    """Each finding once: doubts, then warnings, then notes."""
    return sorted(dict.fromkeys(findings), key=lambda each: get_args(Level).index(each.level))


def warnings_among(findings: Iterable[Finding]) -> list[str]:
    """The messages of the doubts and the warnings."""
    return [finding.message for finding in gravest_first(findings) if finding.level != "note"]


def announce(findings: Iterable[Finding]) -> None:
    """Send findings to the logger ``gmrfseg``. Each record has its own as ``record.finding``."""
    for finding in gravest_first(findings):
        level = logging.INFO if finding.level == "note" else logging.WARNING
        logging.getLogger("gmrfseg").log(level, finding.message, extra={"finding": finding})
