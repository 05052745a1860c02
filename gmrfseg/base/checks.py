"""A check is data: what is measured, its limit, and what the user is told beyond that limit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from gmrfseg.base.findings import Finding, Level

Measured = TypeVar("Measured")


@dataclass(frozen=True)
class Check(Generic[Measured]):
    """Called with what it measures, it yields its finding, if any.

    Attributes
    ----------
    measure
        None where the check does not apply.
    message
        With the measured ``{value}``, and perhaps attributes of ``{0}``, which was measured.
    least, most
        The limits. One that depends on the run is a function.
    structures
        The names of the classes or structures that it concerns, if not all.
    """

    code: str
    level: Level
    measure: Callable[[Measured], float | None]
    message: str
    least: float | Callable[[Measured], float] = float("-inf")
    most: float | Callable[[Measured], float] = float("inf")
    structures: tuple[str, ...] = ()

    def __call__(self, measured: Measured) -> Iterator[Finding]:
        if (value := self.measure(measured)) is None:
            return
        least, most = (
            each(measured) if callable(each) else each for each in (self.least, self.most)
        )
        if value < least or value > most:
            message, limit = (
                self.message.format(measured, value=value),
                least if value < least else most,
            )
            yield Finding(
                self.code, self.level, message, float(value), float(limit), self.structures
            )
