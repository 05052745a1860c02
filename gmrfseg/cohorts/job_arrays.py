"""Which job of a user's own array writes the group's files, so that no job's cost grows with it.

An array starts its rows in order. So a look from the end soon finds a row that is still to come,
and the job that finds none is the writer.

Under --overwrite every row has a result already. Row 1 then begins a new *round*, and each later
row joins it. A row is part of an array if the one before it has joined too; else it was asked for
alone.
"""

from collections.abc import Sequence
from contextlib import suppress

from gmrfseg.base.errors import InputError
from gmrfseg.cohorts.group import FEW_SCANS
from gmrfseg.cohorts.task import Task


class ArrayJob:
    """The job of one `row`, from 0."""

    def __init__(self, cohort: Sequence[Task], row: int) -> None:
        self._cohort, self._row, self._task = cohort, row, cohort[row]
        self._round_before = self._task.state().round

    def join_round(self) -> None:
        """At the job's start, and again at its end, in case row 1 started later."""
        if self._task.overwrite and len(self._cohort) > FEW_SCANS:
            current = self._cohort[0].state().round if self._row else self._round_before + 1
            if current != self._task.state().round:
                with suppress(OSError, InputError):
                    self._task.note(round=current)

    def others_will_write(self) -> bool:
        cohort, row = self._cohort, self._row
        if len(cohort) <= FEW_SCANS:
            return False
        if not self._task.overwrite:
            return any(not (each.error() or each.summary()) for each in reversed(cohort))
        current = self._task.state().round
        in_array = row > 0 and self._round_before < current == cohort[row - 1].state().round
        return in_array and any(
            each.state().round < current for each in reversed(cohort[row + 1 :])
        )
